"""Principal components in the simulation of Palummo and others, and on Lake Victoria.

    python benchmarks/fpca.py [simulation] [run] [folds] [--repeats N] [--folds N] [--peers PYTHON]

PYTHON is an interpreter that has pydineof. Exits with status 1 if a figure is worse than its limit.
"""

from __future__ import annotations

import argparse
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.linalg import subspace_angles
from scipy.spatial import Delaunay
from simulations import censored

from shorefield.engine import FunctionalPCA, Mesh, Observations, fpca, smooth
from shorefield.engine.arrays import Floats, Ints
from shorefield.engine.io.headless_gis import HeadlessGis
from shorefield.engine.methods.fpca import FpcaFit
from shorefield.engine.options import Settings
from shorefield.engine.pipeline.options import DATA_OPTIONS
from shorefield.engine.pipeline.preparation import prepare
from shorefield.engine.pipeline.prepared import PreparedData
from shorefield.engine.selection.scores import mae, rmse

LAKE = Path(__file__).resolve().parents[2] / "shared" / "data" / "lake_victoria_lswt"
UNITS, WAVES, SPREADS = 50, [(1, 1, 2), (1, 3, 2), (4, 2, 3)], [0.4, 0.3, 0.2]
FIRST_YEAR, YEARS, FOLDS = 1996, 16, 10
MOST_RMSE, LEAST_GAIN, MOST_RATIO, MOST_BYTES = 0.04, 0.2, 5, 2e9

# With the most modes that 16 units allow, and no filter in time, since years are independent.
DINEOF = """
import sys, numpy, pydineof, xarray
cube = numpy.load(sys.argv[1])
axes = {name: numpy.arange(size) for name, size in zip(("time", "y", "x"), cube.shape)}
found = pydineof.run_2D(xarray.DataArray(cube, axes), nev=9, ncv=15, alpha=0, seed=0)
numpy.save(sys.argv[1], found.values)
"""


def simulated_errors(censoring: str, seed: int) -> Floats:
    """Components kept; the reconstruction's RMSE; that of each component and score; the angle."""
    rng, side = np.random.default_rng(seed), np.linspace(0, 1, 15)
    grid = np.array(np.meshgrid(side, side, side, indexing="ij")).reshape(3, -1)
    sites = grid[:2, :: len(side)].T
    components = np.cos(np.pi * np.array(WAVES)[:, :, None] * grid).prod(axis=1)
    scores = rng.normal(0, SPREADS, (UNITS, len(SPREADS)))
    signal = scores @ components
    values = signal + rng.normal(0, 0.1 * np.ptp(signal), signal.shape)
    values[np.array([censored(sites, side, censoring, rng).ravel() for _ in signal])] = np.nan

    (x, y, t), unit = np.tile(grid, UNITS), np.repeat(np.arange(UNITS), grid.shape[1])
    mesh = Mesh(sites, Delaunay(sites).simplices)
    fit = FunctionalPCA(mesh).fit(Observations(x, y, t, values), unit)
    head = [len(fit.explained), rmse(signal.ravel(), fit.predict(x, y, t, unit))]
    if len(fit.explained) != len(WAVES):
        return np.array(head + [np.nan] * 7)
    # Each estimate is given the sign and the size of the true component.
    found = fit.components(*grid)
    factor = np.sign(np.sum(found * components, 1)) * np.sqrt(np.mean(components**2, 1))
    return np.array(
        [
            *head,
            *map(rmse, components, found * factor[:, None]),
            *map(rmse, scores.T, (fit.scores / factor).T),
            np.degrees(subspace_angles(found.T, components.T).max()),
        ]
    )


def simulation(repeats: int) -> bool:
    met = True
    for censoring in "ad":
        runs = np.array([simulated_errors(censoring, seed) for seed in range(repeats)])
        three, means = int(np.sum(runs[:, 0] == len(WAVES))), np.nanmean(runs, axis=0)
        print(
            f"Censoring ({censoring}): three components in {three} of {repeats} runs. Mean RMSE: "
            f"reconstruction {means[1]:.4f} (at worst {runs[:, 1].max():.4f}), components "
            f"{means[2:5].round(3)}, scores {means[5:8].round(3)}. Angle: {means[8]:.1f}°.",
            flush=True,
        )
        met &= three == repeats and bool(means[1] <= MOST_RMSE)
    return met


def whole_run(folder: Path) -> bool:
    seconds, peaks = [], []
    for run in fpca, smooth:
        start = time.process_time()
        run(LAKE / "tif", folder / run.__name__, domain=LAKE / "domain.geojson")
        seconds.append(time.process_time() - start)
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    ratio, peak = seconds[0] / seconds[1], peaks[0] * (1 if sys.platform == "darwin" else 1024)
    print(
        f"Lake Victoria, the default run: {seconds[0]:.1f} CPU seconds, {ratio:.1f} times those of "
        f"smoothing, in {peak / 1e9:.2f} GB.",
        flush=True,
    )
    return ratio <= MOST_RATIO and peak < MOST_BYTES


def cross_validation(folder: Path, peers: str, rounds: int) -> bool:
    prepared = prepare(
        LAKE / "tif", LAKE / "domain.geojson", Settings(DATA_OPTIONS, {}), HeadlessGis()
    )
    prepared = prepared.subset((_months(prepared) >= 0) & (_months(prepared) < 12 * YEARS))
    warnings.filterwarnings("ignore", "Years without any value")  # the two that were just cut off
    data, analysis = prepared.data, FunctionalPCA(prepared.region.mesh, components=3)
    _print_variance(prepared, analysis.fit(data, "year", prepared.sites))

    fold = np.random.default_rng(0).permutation(len(data)) % FOLDS
    has_peer = not subprocess.run([peers, "-c", "import pydineof"], capture_output=True).returncode
    ours, theirs = np.full((2, len(data)), np.nan)
    for hidden in fold == np.arange(rounds)[:, None]:
        fit = analysis.fit(data.subset(~hidden), "year", prepared.sites)
        ours[hidden] = fit.predict(data.x[hidden], data.y[hidden], data.t[hidden])
        if has_peer:
            cell = (*np.divmod(_months(prepared), 12), data.layout.site)
            cube = np.full((YEARS, 12, len(data.layout.sites)), np.nan)
            cube[cell] = np.where(hidden, np.nan, data.value)
            theirs[hidden] = _dineof(cube, folder / "cube.npy", peers)[cell][hidden]
    rows = np.isfinite(ours) & (np.isfinite(theirs) | (not has_peer))
    print(f"{rounds} of {FOLDS} folds, {rows.sum():,} of {np.sum(fold < rounds):,} values:")
    own = _print_errors("Three components", data.value[rows], ours[rows])
    if not has_peer:
        print("pydineof is not installed, so nothing is compared. See --peers.")
        return True
    other = _print_errors("DINEOF", data.value[rows], theirs[rows])
    print(f"The RMSE is {1 - own / other:.0%} lower than DINEOF's.")
    return own <= (1 - LEAST_GAIN) * other


def _print_errors(name: str, value: Floats, estimate: Floats) -> float:
    print(f"{name}: RMSE {rmse(value, estimate):.3f} K, MAE {mae(value, estimate):.3f} K.")
    return rmse(value, estimate)


def _print_variance(prepared: PreparedData, fit: FpcaFit) -> None:
    """The share depends on what counts as the whole."""
    data, share = prepared.data, fit.explained.sum()
    observed = len(data) / (12 * YEARS * len(data.layout.sites))
    unexplained = rmse(data.value, fit.predict(data.x, data.y, data.t))
    print(
        f"Three components of {YEARS} years explain {share:.0%} {fit.explained.round(3)} of the "
        f"variance about the mean; {share / (share + observed * (1 - share)):.0%} if filled gaps "
        f"count as data. With the mean, they explain {1 - unexplained**2 / data.value.var():.0%} "
        f"of all variance, and leave {unexplained:.3f} K.",
        flush=True,
    )


def _months(prepared: PreparedData) -> Ints:
    days = prepared.data.t.astype("datetime64[D]")
    return np.asarray(days.astype("datetime64[M]").astype(int) - 12 * (FIRST_YEAR - 1970))


def _dineof(cube: Floats, path: Path, peers: str) -> Floats:
    np.save(path, cube)
    subprocess.run([peers, "-c", DINEOF, path], check=True, stdout=subprocess.DEVNULL)
    return np.asarray(np.load(path))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["run", "simulation", "folds"])
    parser.add_argument("--repeats", type=int, default=10)
    parser.add_argument("--peers", default=sys.executable)
    parser.add_argument("--folds", type=int, default=FOLDS, choices=range(1, FOLDS + 1))
    given = parser.parse_args()
    met = True
    with TemporaryDirectory() as folder:
        parts = {
            "run": lambda: whole_run(Path(folder)),
            "simulation": lambda: simulation(given.repeats),
            "folds": lambda: cross_validation(Path(folder), given.peers, given.folds),
        }
        for part in given.parts:
            if part not in parts:
                parser.error(f"the parts are {', '.join(parts)}")
            if part == "simulation" or LAKE.is_dir():
                met &= parts[part]()
            else:
                print(f"'{part}' is skipped: Lake Victoria (../shared) is not beside the checkout.")
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
