"""The arrays of a fitted field in the formats 1 and 2, under the names of format 3."""

from __future__ import annotations

from collections import ChainMap
from typing import Any

import numpy as np

from ..arrays import Arrays

_SHARED = {
    "mesh_field.knots": "knots",
    "mesh_field.period": "period",
    "site_effects.names": "rhythm_names",
    "site_effects.periods": "rhythm_periods",
    "site_effects.level_times": "level_times",
    "site_effects.level": "level",
    "site_ar1.times": "drift_times",
}
# These had a first axis: the fit to the values, and then that to each covariate.
_STACKED = {
    "mesh_field.coefficients": "coefficients",
    "site_effects.maps": "background_maps",
    "site_effects.local": "background_local",
    "site_ar1.values": "drifts",
}
_OF_VARIANCE = "variance_times", "node_variances", "edge_variances"


def migrated(old: Arrays) -> Arrays:
    if "means" not in old:
        return old
    new: dict[str, Any] = {"mean": old["means"][0]}
    prefixes = ["", *(f"covariate{k}." for k in range(len(old["means"]) - 1))]
    for name, was in {**_SHARED, **_STACKED}.items():
        if was in old:
            each = old[was] if name in _STACKED else [old[was]] * len(prefixes)
            new.update({prefix + name: array for prefix, array in zip(prefixes, each)})
    if "sites" in old:
        new["site_rows"] = np.arange(len(old["sites"]))
    if "variance_times" in old:
        of_field, noise, local = old["variance_factors"]
        new.update({f"field_variance.{name}": old[name] for name in _OF_VARIANCE})
        new["noise.usual_weight"] = 1.0
        new["new_site_variance.maps"], new["new_site_variance.local"] = old["map_variances"], local
        new["factor.field_variance"], new["factor.noise"] = of_field, noise
        new["factor.new_site_variance"] = 1.0
    if "drift_variances" in old:
        new["site_ar1_variance.times"] = old["drift_times"]
        new["site_ar1_variance.values"] = old["drift_variances"]
        new["factor.site_ar1_variance"] = old["drift_scale"]
    if "seams" in old:  # the mesh field that the windows had in common was an empty one
        new = {n: a for n, a in new.items() if not n.startswith(("mesh_field.", "field_variance."))}
    stored: Any = old
    return ChainMap(new, stored)


def migrated_window(old: Arrays) -> Arrays:
    if "coefficients" not in old:
        return old
    return {
        **{f"mesh_field.{name}": old[name] for name in ("knots", "coefficients")},
        **{f"field_variance.{name}": old[name] for name in _OF_VARIANCE},
    }
