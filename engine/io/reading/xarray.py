"""An xarray object as the NetCDF file that it stands for. It is known only by what it can do."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..dates import from_datetime64
from ..gis import Netcdf, NetcdfVariable, as_tags
from .cf_time import real_dates

_DAYS = {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"}


def as_netcdf(source: Any) -> Netcdf:
    arrays = dict(source.coords.items())
    arrays |= dict(getattr(source, "data_vars", None) or {source.name or "value": source})
    variables = {str(name): _variable(array) for name, array in arrays.items()}
    return Netcdf(f"the {type(source).__name__}", variables, as_tags(source.attrs))


def _variable(array: Any) -> NetcdfVariable:
    """What xarray has decoded stays so, and the attributes are brought in line with it."""
    attributes, encoding = dict(array.attrs), array.encoding
    attributes |= {key: encoding[key] for key in ("grid_mapping", "bounds") if key in encoding}
    attributes["coordinates"] = " ".join(str(n) for n in array.coords if n != array.name)
    scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
    for key, margin in (("valid_min", -0.5), ("valid_max", 0.5), ("valid_range", [-0.5, 0.5])):
        packed = np.asarray(attributes.get(key, "")).dtype.kind in "ui"
        if packed and (scale, offset) != (1, 0) and np.size(attributes[key]) == np.size(margin):
            attributes[key] = np.add(attributes[key], margin) * scale + offset

    values, kind = array.variable, array.dtype.kind
    if kind == "M":
        values, attributes = from_datetime64(array.values), attributes | _DAYS
    elif kind == "m":
        values = array.values / np.timedelta64(1, "h")
    elif kind == "O" and array.size and hasattr(array.values.flat[0], "calendar"):  # cftime
        dates = array.values.ravel()
        days = [d.day - 1 + (3600 * d.hour + 60 * d.minute + d.second) / 86_400 for d in dates]
        moments = [(d.year, d.month, day) for d, day in zip(dates, days)]
        values = real_dates(moments, dates[0].calendar).reshape(array.shape)
        attributes |= _DAYS
    elif kind not in "buifc":
        values = array.values.astype(str)
    return NetcdfVariable(
        tuple(map(str, array.dims)),
        array.shape,
        str(values.dtype) if values.dtype.kind in "buifc" else "str",
        as_tags(attributes),
        lambda spans: np.asarray(values[tuple(spans)]),
    )
