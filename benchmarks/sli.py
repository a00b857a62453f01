"""SLI's accuracy and cost."""

from __future__ import annotations

import resource
import sys
import time

import numpy as np
from arguments import run_parts
from cases import all_cases
from scipy.spatial.distance import cdist
from simulations import CENSORINGS, c_shape

from shorefield.engine import SLI, Observations
from shorefield.engine.options import Settings
from shorefield.engine.pipeline.methods import METHODS
from shorefield.engine.places import Places
from shorefield.engine.selection.baselines import inverse_distance
from shorefield.engine.selection.scores import coverage, rmse


def cases() -> None:
    """RMSE, coverage and CPU seconds of the fit, on real data with withheld values."""
    for case in all_cases():
        prepared, places, t, value = case.prepared, case.places, case.t, case.value
        baseline = inverse_distance(prepared.data, np.column_stack([places.x, places.y]), t)
        line = f"{case.name:16} inverse distance {rmse(value, baseline):.3f}"
        for method in METHODS["sli"], METHODS["smooth"]:
            start = time.process_time()
            fit = method.fit(prepared, Settings(method.options, {}))
            seconds = time.process_time() - start
            result = fit.evaluate(places, t)
            covered = coverage(value, result["obs_lower"], result["obs_upper"])
            line += f" | {method.name} {rmse(value, result['estimate']):.3f}"
            line += f" {covered:.1%} {seconds:.1f} s"
        print(line, flush=True)


def slices() -> None:
    """The paper's section 5.1: each of 50 dates is left out in turn, and the model tuned anew."""
    rng = np.random.default_rng(0)
    sites, times = rng.uniform(0, 100, (100, 2)), np.arange(50.0)
    in_space, in_time = np.exp(-cdist(sites, sites) / 20), np.exp(-abs(times[:, None] - times) / 10)
    field = np.linalg.cholesky(5 * in_space) @ rng.normal(size=(100, 50))
    field = field @ np.linalg.cholesky(in_time).T
    # With a separable covariance, exact kriging of a whole date needs each site's own series only.
    inverse = np.linalg.inv(in_time)
    kriging = rmse(field @ inverse / np.diag(inverse), np.zeros_like(field))
    x, y = np.repeat(sites, 50, axis=0).T
    results = []
    for t in times:
        data = Observations(x, y, np.tile(times, 100), np.where(times == t, np.nan, 10 + field))
        result = SLI().fit(data).evaluate(Places(*sites.T), np.full(100, t))
        results.append([result[name] for name in ("estimate", "obs_lower", "obs_upper")])
    estimate, lower, upper = np.transpose(results, (1, 2, 0))
    error, covered = rmse(10 + field, estimate), coverage(10 + field, lower, upper)
    print(f"SLI {error:.3f}, kriging {kriging:.3f}, ratio {error / kriging:.2f}, {covered:.1%}")


def shore() -> None:
    """RMSE against the true field on the C-shaped domain, for each pattern of gaps."""
    scene = c_shape()
    mesh, grid = scene.mesh(), scene.grid()
    for censoring in CENSORINGS:
        line = f"gaps ({censoring})"
        for distance in "water", "straight":
            fit = SLI(mesh, distance=distance).fit(scene.sample(censoring, seed=0))
            line += f"  {distance} {rmse(scene.field(*grid), fit.predict(*grid)):.3f}"
        print(line, flush=True)


def scale() -> None:
    """CPU seconds of a fit to scattered values, and the peak memory of the process."""
    rng, seconds = np.random.default_rng(0), []
    for count in 100_000, 1_000_000:
        x, y, t = rng.random((3, count))
        value = np.sin(6 * x + 3 * t) * np.cos(5 * y) + rng.normal(0, 0.1, count)
        start = time.process_time()
        SLI().fit(Observations(x, y, t, value))
        seconds.append(time.process_time() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    small, large = seconds
    print(f"{small:.1f} s and {large:.1f} s, ratio {large / small:.1f}, {peak / 1e9:.2f} GB")


if __name__ == "__main__":
    run_parts(__doc__, cases, slices, shore, scale)
