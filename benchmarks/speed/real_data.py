"""The whole default command against its peers, on real data with withheld values."""

from __future__ import annotations

import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from measure import Cost, OverCap, judged, measured, shorefield, smoothed
from numpy.typing import NDArray

from shorefield.engine import predict
from shorefield.engine.arrays import Floats
from shorefield.engine.selection.scores import rmse

HERE = Path(__file__).resolve().parent
CASES = HERE.parents[2] / "shared" / "cases"


@dataclass(frozen=True)
class Peers:
    """They read their input from the working folder, and write `estimate.txt` there."""

    python: str
    cap: int  # CPU seconds

    def run(self, title: str, script: str, needs: str, value: Floats) -> tuple[Cost, float] | None:
        """The cost and the error, unless the peer is absent or too slow."""
        program, probe, remedy = {
            "osgeo": ("/usr/bin/python3", ["-c", "import osgeo"], "apt install python3-gdal"),
            "mgcv": ("Rscript", ["-e", "library(mgcv)"], "apt install r-cran-mgcv"),
        }.get(needs, (self.python, ["-c", f"import {needs}"], f"pip install {needs} for --peers"))
        try:
            subprocess.run([program, *probe], capture_output=True, check=True)
        except (OSError, subprocess.CalledProcessError):
            print(f"  {title:24}absent: {remedy}")
            return None
        try:
            cost = measured(program, HERE / "peers" / script, cap=self.cap)
        except OverCap:
            print(f"  {title:24}stopped at the cap of {self.cap} s CPU")
            return None
        error = rmse(value, np.loadtxt("estimate.txt"))
        print(f"  {title:24}{cost}  RMSE {error:.3f}")
        return cost, error


def solve(peers: Peers) -> list[bool]:
    """One solve at the size of the paper's Lake Victoria, against SciPy's sparse LU."""
    ours = measured(sys.executable, HERE / "one_solve.py", "ours", "ours.npy")
    print(f"  {'shorefield':24}{ours}")
    try:
        theirs = measured(sys.executable, HERE / "one_solve.py", "lu", "lu.npy", cap=peers.cap)
    except OverCap:
        print(f"  {'sparse LU':24}stopped at the cap of {peers.cap} s CPU")
        return [judged("More than so many times as fast", peers.cap / ours.cpu, least=100)]
    near, exact = np.load("ours.npy"), np.load("lu.npy")
    print(f"  {'sparse LU':24}{theirs}  {exact.shape[0]} nodes × {exact.shape[1]} splines")
    return [
        judged("Times as fast", theirs.cpu / ours.cpu, least=100),
        judged("Difference over the spread", (near - exact).std() / exact.std(), most=0.01),
    ]


def stations(peers: Peers) -> list[bool]:
    """PM10 in Germany, with outages."""
    from pyproj import Transformer

    case = CASES / "pm10_outages"
    ours, error = _default_command(case)
    train, asked = _table(case / "train.csv"), _table(case / "withheld.csv")
    names, station = np.unique(train["station"], return_inverse=True)
    means = np.bincount(station, train["value"]) / np.bincount(station)
    to_plane = Transformer.from_crs(4326, 32632, always_xy=True).transform
    known, wanted = (
        np.column_stack(
            [_days(rows).astype(float), *np.divide(to_plane(rows["lon"], rows["lat"]), 1e3)]
        )
        for rows in (train, asked)
    )
    np.savetxt("train.txt", np.column_stack([known, train["value"] - means[station]]))
    np.savetxt("asked.txt", wanted)
    _write_soap_frame(np.unique(known[:, 1:], axis=0))
    anomaly = asked["value"] - means[np.searchsorted(names, asked["station"])]
    theirs = peers.run("GPBoost", "gaussian_process.py", "gpboost", anomaly)
    peers.run("mgcv soap film", "soap_film.R", "mgcv", anomaly)
    if theirs is None:
        return []
    return [
        judged("Times as fast as GPBoost", theirs[0].cpu / ours.cpu, least=5),
        judged("Error over GPBoost's", error / theirs[1], most=1),
    ]


def clouds(peers: Peers) -> list[bool]:
    """Lake Victoria's temperature, under clouds."""
    import rasterio

    case = CASES / "victoria_clouds"
    (ours, _), asked = _default_command(case), _table(case / "withheld.csv")
    with rasterio.open(case / "train.tif") as file:
        dates = np.array(file.descriptions, "datetime64[D]")
        np.save("cube.npy", file.read(masked=True).filled(np.nan))
        rows, columns = rasterio.transform.rowcol(file.transform, asked["lon"], asked["lat"])
    np.save("dates.npy", dates.astype("datetime64[ns]"))
    np.save("cells.npy", [np.searchsorted(dates, _days(asked)), rows, columns])
    theirs = peers.run("pydineof", "dineof.py", "pydineof", asked["value"])
    peers.run("GDAL fill nodata", "fill_nodata.py", "osgeo", asked["value"])
    verdicts = [judged("Gigabytes", ours.peak / 1e9, most=1)]
    if theirs is not None:
        verdicts.append(judged("Times as fast as pydineof", theirs[0].cpu / ours.cpu, least=3))
    return verdicts


def shoreline(_: Peers) -> list[bool]:
    """Chesapeake Bay: few stations, irregular dates and an intricate shore."""
    folder = CASES.parent / "data" / "chesapeake_wq"
    domain = "--domain", folder / "domain.geojson"
    smoothed("shorefield", folder / "observations.csv", Path("out"), *domain)
    return []


def refusal(_: Peers) -> list[bool]:
    """How soon pixels of a millimetre are refused."""
    case = CASES / "pm10_outages"
    options = "--domain", case / "domain.geojson", "--resolution", 0.001, "--out", "out"
    return [
        judged(
            "CPU seconds", shorefield("smooth", case / "train.csv", *options, status=2).cpu, most=1
        )
    ]


def _default_command(case: Path) -> tuple[Cost, float]:
    train = next(case.glob("train.*"))
    cost = smoothed("shorefield", train, Path("out"), "--domain", case / "domain.geojson")
    estimate = predict("out", os.fspath(case / "withheld.csv"))["estimate"]
    error = rmse(_table(case / "withheld.csv")["value"], estimate)
    print(f"      RMSE {error:.3f}")
    return cost, error


def _write_soap_frame(sites: Floats) -> None:
    """A boundary around the stations, and a lattice of knots well inside it."""
    from shapely.geometry import MultiPoint, Point

    hull = MultiPoint(sites).convex_hull
    np.savetxt("shore.txt", hull.buffer(40, join_style=2).exterior.coords)
    lattice = np.stack(np.meshgrid(*np.linspace(sites.min(0), sites.max(0), 8).T), -1)
    np.savetxt("knots.txt", [p for p in lattice.reshape(-1, 2) if hull.contains(Point(p))])


def _table(path: Path) -> NDArray[Any]:
    return np.genfromtxt(path, None, delimiter=",", names=True, encoding="utf-8")


def _days(rows: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(rows["time"].astype("datetime64[D]"))
