"""The coefficients β of covariates, beside a smooth field."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from ..arrays import Arrays, Floats
from ..errors import InputError
from ..parallel import in_threads
from ..selection.scores import Z95
from ..solve.system import Solver
from .fitted import EFFECTS, loaded, saved, total
from .parts import Effect, Query
from .site_effects import SiteEffects


@dataclass(frozen=True, eq=False)
class Regression:
    beta: Floats
    covariance: Floats
    edf: float  # what the covariates add to the field's degrees of freedom
    squares: float  # the weighted sum of squared residuals


@dataclass(frozen=True, eq=False)
class CovariateEffects:
    """(x − x̄)ᵀβ. An error in β moves the other effects too, by their fits to each covariate."""

    beta: Floats
    covariance: Floats
    centre: Floats
    smoothed: tuple[tuple[Effect, ...], ...] = ()  # without them, the error of β counts in full

    def centred(self, covariates: Floats | None) -> Floats:
        """None stands for covariates of zero."""
        return np.asarray((0.0 if covariates is None else covariates) - self.centre)

    def variance(self, centred: Floats, query: Query) -> Floats:
        if any(self.smoothed):
            centred = centred - np.stack([total(each, query) for each in self.smoothed], axis=-1)
        return np.asarray(np.sum(centred @ self.covariance * centred, axis=-1))

    def to_arrays(self) -> dict[str, Any]:
        arrays = {
            "beta": self.beta,
            "beta_covariance": self.covariance,
            "covariate_centre": self.centre,
        }
        for k, effects in enumerate(self.smoothed):
            arrays.update(saved(effects, f"covariate{k}."))
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> CovariateEffects:
        beta = arrays["beta"]
        smoothed = tuple(loaded(EFFECTS, arrays, f"covariate{k}.") for k in range(len(beta)))
        return cls(beta, arrays["beta_covariance"], arrays["covariate_centre"], smoothed)


def check_covariates(covariates: Floats, names: Sequence[str] = ()) -> None:
    """Refuse covariates whose effects no data can tell apart. `names` are those of the columns."""
    labels = [f"'{name}'" for name in names] or [str(k + 1) for k in range(covariates.shape[1])]
    if not labels:
        return
    centred = covariates - covariates.mean(axis=0)
    sizes = np.linalg.norm(centred, axis=0)
    for label, size, column in zip(labels, sizes, covariates.T):
        if size <= 1e-12 * np.linalg.norm(column):
            raise InputError(
                f"The covariate {label} is the same for every observation. A constant is collinear "
                "with the mean and explains nothing. Leave it out."
            )
    # The diagonal of R is the share of each column that the earlier ones leave unexplained.
    triangle = np.asarray(np.linalg.qr(centred / sizes, mode="r"))
    for last in np.flatnonzero(np.abs(np.diag(triangle)) < 1e-5)[:1]:
        weights = np.linalg.solve(triangle[:last, :last], triangle[:last, last])
        involved = [labels[k] for k in (*np.flatnonzero(np.abs(weights) > 1e-4), last)]
        raise InputError(
            f"The covariates {' and '.join(dict.fromkeys(involved))} are collinear: one follows "
            f"from the rest, so their effects cannot be told apart. Leave out {labels[last]}."
        )


def regress(
    solver: Solver,
    values: Floats,
    covariates: Floats,
    edf: float,
    tolerance: float,
    site_effects: SiteEffects | None = None,
    wald: bool = False,
) -> Regression:
    """Generalised least squares: what the field leaves of the values, on what it leaves of each
    covariate. `edf` is that of the field.

    Where sites have offsets, a covariate counts by its changes at each site, and by the differences
    between sites, which are only as many as the sites.
    """
    system, weights = solver.system, solver.system.weights
    columns = np.column_stack([covariates, values])
    between: Floats = np.zeros((columns.shape[1],) * 2)
    if site_effects is not None:
        found = [site_effects.offsets(column, weights) for column in columns.T]
        offsets = np.column_stack([offset for offset, _ in found])
        between = _between_sites(site_effects, offsets, found[0][1])
        columns = columns - offsets[system.design.site]
        edf += np.count_nonzero(found[0][1]) * (1 - edf / len(values))

    def residual(column: Floats) -> Floats:
        return column - system.design.matvec(solver.fit(column, None, tolerance).coefficients)

    left = np.column_stack(in_threads(residual, columns.T))
    within, squares = (weights * columns.T) @ left, (weights * left.T) @ left
    within = (within + within.T) / 2
    floor = 1e-14 * float(weights @ (values - values.mean()) ** 2) + 1e-300
    beta = np.zeros(covariates.shape[1])
    for _ in range(4):  # β and the variance of the noise depend on each other
        rest = float(np.r_[-beta, 1] @ squares @ np.r_[-beta, 1])
        noise = max(rest, floor) / max(len(values) - edf - len(beta), 1.0)
        information = within / noise + between
        _check_identified(information[:-1, :-1] * noise, covariates, weights)
        covariance = np.linalg.inv(information[:-1, :-1])
        beta = covariance @ information[:-1, -1]
    share = covariance @ squares[:-1, :-1] / noise
    return Regression(beta, share @ covariance if wald else covariance, np.trace(share), rest)


def coefficient_table(beta: Floats, covariance: Floats) -> list[dict[str, Any]]:
    errors = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    return [
        {
            "estimate": float(estimate),
            "std_error": float(error),
            "lower": float(estimate - Z95 * error),
            "upper": float(estimate + Z95 * error),
            "p_value": float(2 * ndtr(-abs(estimate) / error)),
        }
        for estimate, error in zip(beta, errors)
    ]


def _between_sites(site_effects: SiteEffects, offsets: Floats, reliability: Floats) -> Floats:
    maps = site_effects.matern
    [(smoothing, variance)] = maps.choose(reliability, [offsets[:, -1:]], offsets[:, :-1])
    left = offsets - maps.space @ maps.solver(reliability, smoothing)(offsets)
    return np.asarray(
        (reliability * offsets.T) @ left / max(variance, 1e-14 * offsets.var() + 1e-100)
    )


def _check_identified(information: Floats, covariates: Floats, weights: Floats) -> None:
    sizes = np.sqrt(weights @ (covariates - covariates.mean(axis=0)) ** 2)
    if len(sizes) and np.linalg.eigvalsh(information / np.outer(sizes, sizes))[0] < 1e-9:
        raise InputError(
            "A covariate is collinear with the field: it varies so smoothly, as time itself does, "
            "that its effect cannot be told apart. Leave it out."
        )
