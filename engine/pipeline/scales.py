"""The scale on which a smoothing is fitted: as given, or the best on withheld values."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..errors import InputError
from ..feedback import note, progress_range
from ..geometry.areas import Areas
from ..methods.smoothing import SmoothFit
from ..selection.thresholds import CLEAR_GAIN
from .prepared import PreparedData
from .windowing import AnyFit

_NAMES = {"none": "the values themselves", "sqrt": "square roots", "log": "logarithms"}


def on_scale(fit_on: Callable[[str], AnyFit], prepared: PreparedData, transform: str) -> AnyFit:
    """`fit_on` fits with the transform of a name."""
    if transform == "auto":
        transform, fit = _best(fit_on, prepared)
    else:
        transform = "none" if transform == "default" else transform
        fit = fit_on(transform)
    if transform == "log" and (zeros := int(np.sum(prepared.data.value == 0))):
        note(f"Zeros have no logarithm, and count as half of the lowest values: {zeros:,}.")
    return fit


def _best(fit_on: Callable[[str], AnyFit], prepared: PreparedData) -> tuple[str, AnyFit]:
    """A transform has to win clearly, by the error in the data's own units."""
    if prepared.covariates.members or prepared.pde or isinstance(prepared.sites, Areas):
        note("No transform is tried: covariates, physics and areas refer to the values themselves.")
        return "none", fit_on("none")
    fits: dict[str, AnyFit] = {}
    for k, name in enumerate(_NAMES):
        # A transform refuses the values that it cannot take.
        with progress_range(k / 3.3, (k + 1) / 3.3), suppress(*[InputError] * bool(fits)):
            fits[name] = fit_on(name)
    errors = {name: fit.summary()["validation"].get("rmse", np.inf) for name, fit in fits.items()}
    best = min(errors, key=lambda name: errors[name] ** 2 * (1 - CLEAR_GAIN * (name == "none")))
    tried = ", ".join(f"{errors[n]:.4g} for {_NAMES[n]}" for n in errors if np.isfinite(errors[n]))
    note(
        f"The fit is to {_NAMES[best]}." + f" The RMSE on withheld values is {tried}." * bool(tried)
    )
    if isinstance(fits[best], SmoothFit) or best == list(fits)[-1]:
        return best, fits[best]
    with progress_range(3 / 3.3, 1.0):
        return best, fit_on(best)  # later fits have replaced its windows on the disk
