"""The whole default command against its peers, and another version, on withheld real values."""

from __future__ import annotations

import subprocess
import sys
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from measure import Cost, OverCap, judged, measured, shorefield, smoothed
from splits import PUBLISHED, SHARED, SPLITS, Columns, Split, read_columns, write_columns

from shorefield.engine.arrays import Floats

HERE = Path(__file__).resolve().parent
OURS, OTHER = "shorefield", "the other version"
# The script of each peer, and what it imports. The slow ones would take hours on published splits.
ON_RASTERS = {"GDAL fill nodata": ("fill_nodata.py", "osgeo")}
ON_TABLES = {"inverse distance": ("inverse_distance.py", "numpy")}
SLOW_ON_RASTERS = {"pydineof": ("dineof.py", "pydineof")}
SLOW_ON_TABLES = {
    "GPBoost": ("gaussian_process.py", "gpboost"),
    "mgcv soap film": ("soap_film.R", "mgcv"),
}


@dataclass(frozen=True)
class Rivals:
    python: str  # that has the peers
    cap: int  # CPU seconds for a peer
    version: Path | None  # a folder that holds another version's package

    def program(self, needs: str) -> str | None:
        """What runs a peer, if it is installed."""
        program, probe, remedy = {
            "osgeo": ("/usr/bin/python3", ["-c", "import osgeo"], "apt install python3-gdal"),
            "mgcv": ("Rscript", ["-e", "library(mgcv)"], "apt install r-cran-mgcv"),
        }.get(needs, (self.python, ["-c", f"import {needs}"], f"pip install {needs} for --peers"))
        try:
            subprocess.run([program, *probe], capture_output=True, check=True)
        except (OSError, subprocess.CalledProcessError):
            print(f"  {needs} is absent: {remedy}")
            return None
        return program


def compare(name: str, rivals: Rivals) -> list[bool]:
    """Errors are pooled over a split's folds. Times and sizes are summed."""
    runs: dict[str, list[tuple[Cost, Columns]]] = defaultdict(list)
    values, skipped = [], set()
    for split in SPLITS[name]():
        values.append(split.withheld["value"].astype(float))
        runs[OURS].append(_default_command(split, None))
        if rivals.version:
            runs[OTHER].append(_default_command(split, rivals.version))
        raster = split.train.suffix == ".tif"
        quick, slow = (ON_RASTERS, SLOW_ON_RASTERS) if raster else (ON_TABLES, SLOW_ON_TABLES)
        means = _write_cube(split) if raster else _write_anomalies(split)
        for title, (script, needs) in (quick if name in PUBLISHED else quick | slow).items():
            if title in skipped or not (program := rivals.program(needs)):
                skipped.add(title)
                continue
            try:
                cost = measured(program, HERE / "peers" / script, cap=rivals.cap)
                runs[title].append((cost, {"estimate": means + np.loadtxt("estimate.txt")}))
            except OverCap:
                print(f"  {title} was stopped at the cap of {rivals.cap} s CPU")
                skipped.add(title)
    costs = {title: Cost.total([cost for cost, _ in folds]) for title, folds in runs.items()}
    for title in (title for title in runs if title not in skipped):
        found = [columns for _, columns in runs[title]]
        pooled = {key: np.concatenate([part[key] for part in found]) for key in found[0]}
        print(f"  {title:24}{costs[title]}  {_scores(np.concatenate(values), pooled)}")
        if title != OURS:
            print(f"      over shorefield's: {costs[title].over(costs[OURS])}")
    if name in PUBLISHED:
        print(f"  As published, not run here: {PUBLISHED[name]}.")
    return []


def solve(rivals: Rivals) -> list[bool]:
    """One solve at the size of the paper's Lake Victoria, against SciPy's sparse LU."""
    ours = measured(sys.executable, HERE / "one_solve.py", "ours", "ours.npy")
    print(f"  {'shorefield':24}{ours}")
    try:
        theirs = measured(sys.executable, HERE / "one_solve.py", "lu", "lu.npy", cap=rivals.cap)
    except OverCap:
        print(f"  {'sparse LU':24}stopped at the cap of {rivals.cap} s CPU")
        return [judged("More than so many times as fast", rivals.cap / ours.cpu, least=100)]
    near, exact = np.load("ours.npy"), np.load("lu.npy")
    print(f"  {'sparse LU':24}{theirs}  {exact.shape[0]} nodes × {exact.shape[1]} splines")
    return [
        judged("Times as fast", theirs.cpu / ours.cpu, least=100),
        judged("Difference over the spread", (near - exact).std() / exact.std(), most=0.01),
    ]


def shoreline(_: Rivals) -> list[bool]:
    """Chesapeake Bay: few stations, irregular dates and an intricate shore."""
    folder = SHARED / "data" / "chesapeake_wq"
    smoothed("shorefield", folder / "observations.csv", "--domain", folder / "domain.geojson")
    return []


def refusal(_: Rivals) -> list[bool]:
    """How soon pixels of a millimetre are refused."""
    split = next(SPLITS["pm10_outages"]())
    options = *split.options, "--resolution", 0.001, "--out", "out"
    cost = shorefield("smooth", split.train, *options, status=2)
    return [judged("CPU seconds", cost.cpu, most=1)]


def _default_command(split: Split, version: Path | None) -> tuple[Cost, Columns]:
    cost = smoothed(None, split.train, *split.options, version=version)
    asked = {name: column for name, column in split.withheld.items() if name != "value"}
    write_columns("asked.csv", asked)
    Path("found.csv").unlink(missing_ok=True)
    shorefield("predict", "out", "asked.csv", "--out", "found.csv", version=version)
    found, names = read_columns(Path("found.csv")), ("estimate", "obs_lower", "obs_upper")
    return cost, {n: np.where(found[n] == "", "nan", found[n]).astype(float) for n in names}


def _scores(value: Floats, found: Columns) -> str:
    known = np.isfinite(found["estimate"])
    value, found = value[known], {name: column[known] for name, column in found.items()}
    error = found["estimate"] - value
    scores = f"RMSE {np.sqrt(np.mean(error**2)):.4g}, MAE {np.abs(error).mean():.4g}"
    if "obs_lower" in found:
        low, high = found["obs_lower"], found["obs_upper"]
        outside = np.maximum(low - value, value - high).clip(0)
        scores += f", 95% covers {np.mean(outside == 0):.1%}"
        scores += f", interval score {np.mean(high - low + 40 * outside):.4g}"
    return scores if known.all() else f"{scores}, without {np.sum(~known):,} empty rows"


def _write_cube(split: Split) -> Floats:
    """The peers' input. They estimate the values themselves, so their means are zero."""
    import rasterio

    asked = split.withheld
    times = asked["time"].astype("datetime64[ns]")
    with rasterio.open(split.train) as file:
        dates = np.array(file.descriptions, times.dtype) if file.count > 1 else times[:1]
        np.save("cube.npy", file.read(masked=True).astype("float32").filled(np.nan))
        x, y = asked["lon"].astype(float), asked["lat"].astype(float)
        rows, columns = rasterio.transform.rowcol(file.transform, x, y)
    np.save("dates.npy", dates)
    np.save("cells.npy", [np.searchsorted(dates, times), rows, columns])
    return np.zeros(len(times))


def _write_anomalies(split: Split) -> Floats:
    """The peers' input, in days and km, and the means that their estimates lack.

    A station's mean is its own or, for a new one, that of the others by inverse distance.
    """
    from pyproj import Proj

    train = read_columns(split.train)
    lon, lat, value = (train[name].astype(float) for name in ("lon", "lat", "value"))
    plane = Proj(proj="aeqd", lon_0=lon.mean(), lat_0=lat.mean(), units="km")

    def coordinates(rows: Columns) -> Floats:
        days = rows["time"].astype("datetime64[s]").astype(float) / 86_400
        return np.column_stack([days, *plane(rows["lon"].astype(float), rows["lat"].astype(float))])

    known, asked = coordinates(train), coordinates(split.withheld)
    _, first, station = np.unique(train["station"], return_index=True, return_inverse=True)
    sites, means = known[first, 1:], np.bincount(station, value) / np.bincount(station)
    np.savetxt("train.txt", np.column_stack([known, value - means[station]]))
    np.savetxt("asked.txt", asked)
    _write_soap_frame(np.unique(np.vstack([sites, asked[:, 1:]]), axis=0))
    weights = 1 / (np.sum((asked[:, None, 1:] - sites) ** 2, axis=2) + 1e-12)
    return np.asarray(weights @ means / weights.sum(axis=1))


def _write_soap_frame(sites: Floats) -> None:
    """A boundary around the stations, and a lattice of knots well inside it."""
    from shapely.geometry import MultiPoint, Point

    hull = MultiPoint(sites).convex_hull
    np.savetxt("shore.txt", hull.buffer(40, join_style=2).exterior.coords)
    lattice = np.stack(np.meshgrid(*np.linspace(sites.min(0), sites.max(0), 8).T), -1)
    np.savetxt("knots.txt", [p for p in lattice.reshape(-1, 2) if hull.contains(Point(p))])
