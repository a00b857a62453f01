"""Quantile maps in the simulation of Di Battista and others, and on a year of NO₂ with outages.

Exits with status 1 if a figure is worse than its limit.
"""

from __future__ import annotations

import csv
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from arguments import given_repeats
from scipy.special import ndtri
from simulations import censored, square

from shorefield.engine import Observations, QuantileRegression, predict, quantile, smooth
from shorefield.engine.arrays import Floats
from shorefield.engine.geometry.domain import Domain
from shorefield.engine.geometry.mesh import build_mesh
from shorefield.engine.selection.scores import pinball, rmse

CASE = Path(__file__).resolve().parents[2] / "shared" / "cases" / "no2_outages"
LEVELS = 0.1, 0.5, 0.9
NODES = 200
BETA = np.array([1.0, 2.0])
SETTINGS = {"complete": None, "single gaps": "a", "large gaps": "d"}
VARIANTS = {"default": {}, "published": {"model": "classic", "tuning": "gcv"}}
MOST_RMSE, MOST_BETA_ERROR, MOST_SHARE_ERROR, LEAST_UNDER_99, MOST_RATIO = (
    0.14,
    0.03,
    0.03,
    0.975,
    8,
)


def simulated_errors(censoring: str | None, seed: int, options: dict[str, Any]) -> Floats:
    """By level: the RMSE from the true quantile, and the error of the Gaussian covariate's β."""
    rng, whole, times = np.random.default_rng(seed), square(), np.linspace(0, 1, 21)
    sites = rng.permutation(whole.sites)[:100]
    (x, y), t = np.repeat(sites, len(times), axis=0).T, np.tile(times, len(sites))
    covariates = np.column_stack([rng.normal(0, 0.5, len(t)), rng.exponential(1 / 20, len(t))])
    field = whole.field(x, y, t)
    mean, spread = field + covariates @ BETA, 0.1 * np.exp(np.abs(field) / 2)
    value = rng.normal(mean, spread)
    if censoring:
        value[censored(sites, times, censoring, rng).ravel()] = np.nan
    mesh = build_mesh(Domain(whole.outline), NODES, sites)
    fit = QuantileRegression(mesh, LEVELS, **options).fit(Observations(x, y, t, value, covariates))
    found = fit.predict(x, y, t) + fit.beta @ covariates.T
    errors = [rmse(mean + spread * ndtri(level), q) for level, q in zip(LEVELS, found)]
    return np.array([errors, np.abs(fit.beta[:, 0] - BETA[0])])


def simulation(repeats: int) -> bool:
    print(f"Means of {repeats} runs (published: 1) at {LEVELS}: RMSE; error of β₁; CPU seconds")
    met = True
    for variant, options in VARIANTS.items():
        for setting, censoring in SETTINGS.items():
            start = time.process_time()
            seeds = range(1 if options else repeats)  # the published model is slow
            runs = [simulated_errors(censoring, seed, options) for seed in seeds]
            field, beta = np.mean(runs, axis=0)
            seconds = (time.process_time() - start) / len(runs)
            print(f"{variant:11}{setting:13}{_row(field)}  {_row(beta)}{seconds:8.1f}", flush=True)
            if not options and not censoring:
                met = field.max() <= MOST_RMSE and beta.max() <= MOST_BETA_ERROR
    return bool(met)


def outages(folder: Path) -> bool:
    train, withheld, domain = (CASE / n for n in ("train.csv", "withheld.csv", "domain.geojson"))
    seconds = []
    for run in smooth, quantile:
        start = time.process_time()
        run(train, folder / run.__name__, domain=domain, end="2019-01-01")  # one map: time the fit
        seconds.append(time.process_time() - start)
    levels, value = (*LEVELS, 0.99), _values(withheld)
    quantile(train, folder / "peaks", domain=domain, end="2019-01-01", levels=levels)
    maps = predict(folder / "peaks", withheld).values()
    estimate = predict(folder / "smooth", withheld)["estimate"]
    residuals = _values(train) - predict(folder / "smooth", train)["estimate"]

    shares = np.array([np.mean(value <= q) for q in maps])
    ours = np.array([pinball(value, q, level) for q, level in zip(maps, levels)])
    shifted = np.array([pinball(value, estimate + np.nanquantile(residuals, a), a) for a in levels])
    rows = {"Level": levels, "Share under": shares, "Pinball loss": ours, "Smoother's": shifted}
    for name, row in rows.items():
        print(f"{name:24}{_row(np.array(row))}")
    ratio = seconds[1] / seconds[0]
    print(f"CPU time of three levels / smoothing: {ratio:.1f} (at most {MOST_RATIO})")
    held = np.abs(shares - levels)[:3].max() <= MOST_SHARE_ERROR and shares[3] >= LEAST_UNDER_99
    return bool(held and (ours < shifted).all() and ratio <= MOST_RATIO)


def _values(path: Path) -> Floats:
    with path.open(newline="", encoding="utf-8") as file:
        return np.array([float(row["value"]) for row in csv.DictReader(file)])


def _row(numbers: Floats) -> str:
    return "".join(f"{number:7.3f}" for number in numbers)


def main() -> int:
    met = simulation(given_repeats(__doc__, 3))
    if not CASE.is_dir():
        print("Skipped NO₂: the real data sets (../shared) are not beside this checkout.")
        return int(not met)
    with TemporaryDirectory() as folder:
        return int(not (outages(Path(folder)) and met))


if __name__ == "__main__":
    sys.exit(main())
