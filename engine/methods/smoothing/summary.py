"""What a smoothing chose and how well it did, in plain numbers and sentences."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Floats
from ...fem.models import SPACE, TIME, FieldModel
from ...field.site_effects import Background, by_group
from ...selection.scores import mae, rmse
from ...selection.tuning import Hyperparameters
from .fit import Scale

_KEPT = 5000  # withheld values, for the report's picture


@dataclass(frozen=True, eq=False)
class Validation:
    shape: str
    values: Sequence[Floats]  # of each fold, on the fitted scale
    errors: Sequence[Floats]
    scale: Scale

    def scores(self) -> dict[str, Any]:
        if not self.values:
            return {}
        value, estimate = self._pairs()
        return {
            "withheld": self.shape,
            "folds": len(self.values),
            "values": len(value),
            "rmse": rmse(value, estimate),
            "mae": mae(value, estimate),
        }

    def sample(self) -> tuple[Floats, Floats] | None:
        if not self.values:
            return None
        value, estimate = self._pairs()
        every = 1 + (len(value) - 1) // _KEPT
        return value[::every].copy(), estimate[::every].copy()

    def _pairs(self) -> tuple[Floats, Floats]:
        values, errors = np.concatenate(self.values), np.concatenate(self.errors)
        back = self.scale.transform.mean
        estimate = back(values - errors, float(np.mean(errors**2)))
        return back(values, 0.0), np.clip(estimate, *self.scale.bounds)


def settings_of(model: FieldModel, choice: Hyperparameters, scale: Scale) -> dict[str, Any]:
    """The weights are in the units of the data, as `lambda_space` and `lambda_time` take them."""
    names = {SPACE: "lambda_space", TIME: "lambda_time"}
    weights = {
        names.get(term.name, "lambda_" + term.name.replace(" ", "_")): float(weight)
        for term, weight in zip(model.terms, choice.theta / model.scale_factors)
    }
    return {"transform": scale.transform.name, "knots": len(model.time.knots), **weights}


def decisions(
    choice: Hyperparameters,
    background: Background | None,
    validation: Validation,
    by_gcv: bool,
) -> list[str]:
    if not choice.evaluations:
        said = ["The smoothing was not tuned: it was given, or there are too few values."]
    elif by_gcv:
        said = ["The smoothing was chosen by generalised cross-validation."]
    else:
        said = [f"The smoothing was chosen by predicting withheld values: {validation.shape}."]
    if not choice.theta.all():
        return [*said, "Penalising curvature alone predicted as well as the richer model."]
    if background is not None:
        shares = by_group(choice.shares, background.rhythms)
        for name, of_map, local in zip(background.rhythms.names, *shares):
            if max(of_map, local) < 0.1:
                said.append(f"Each place's {name} did not help, and is left out.")
            else:
                said.append(
                    f"Each place's {name} is used: {of_map:.0%} of what neighbours share, "
                    f"and {local:.0%} of what is peculiar to a measured site."
                )
        if background.drift is not None and choice.shares[-1] >= 0.1:
            said.append(
                f"Stations stray from their neighbours for a while: {choice.shares[-1]:.0%} of "
                "that drift is kept out of the maps, and used at the stations themselves."
            )
    return said
