"""What currents, anisotropy and areas gain, through the command's own pipeline, and what they cost.

Exits with status 1 if a figure is worse than its limit.
"""

from __future__ import annotations

import re
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from arguments import given_repeats
from cases import FOLDER
from physics_cost import cost_ratios
from scipy.ndimage import gaussian_filter, map_coordinates
from shapely.geometry import MultiPoint, Point, box
from shapely.ops import voronoi_diagram

from shorefield.engine import predict, smooth
from shorefield.engine.arrays import Floats, Ints
from shorefield.engine.geometry.domain import Domain
from shorefield.engine.io.gis import Features
from shorefield.engine.io.headless_gis import HeadlessGis
from shorefield.engine.pipeline.outputs import Result
from shorefield.engine.selection.scores import rmse

VENICE = FOLDER.parent / "data" / "polygons" / "venice_province.geojson"
SIDE, SPEED, BETA = 10_000.0, 0.01, 30.0  # m, m/s, and the covariate's true effect
MOST_ERROR_RATIO, MOST_DEGREES, LEAST_COVERED, MOST_COST = 0.75, 10, 0.8, 5


def table(**columns: Any) -> Features:
    return Features("table", [], {name: cells.tolist() for name, cells in columns.items()}, None)


def in_square(u: Floats, v: Floats, day: Ints, value: Floats) -> Features:
    return table(x=SIDE * u, y=SIDE * v, time=np.datetime64("2020-01-01") + day, value=value)


def fitted(data: Features, out: Path, **options: Any) -> Result:
    result: Result = smooth(data, out, domain=box(0, 0, SIDE, SIDE), crs="none", **options)
    return result


def plume_errors(seed: int, out: Path) -> list[float]:
    """In the gaps: by default, with the current, and with the parabolic model too."""
    rng, cells = np.random.default_rng(seed), np.indices((30, 25, 25)).reshape(3, -1)
    day, (u, v) = cells[0], (cells[1:] + 0.5) / 25
    left = u - SPEED * 86_400 / SIDE * day  # where the water was on the first day
    puffs = np.interp(left, np.linspace(-3, 1, 400), gaussian_filter(rng.normal(size=400), 8))
    truth = np.exp(-(((v - 0.5) / 0.2) ** 2) + 0.5 * puffs / puffs.std())
    centres = rng.random((2, 10))[:, day // 3]
    cloud = np.hypot(u - centres[0], v - centres[1]) < 0.35
    value = rng.normal(truth, 0.05)
    seen, hidden = (in_square(u[k], v[k], day[k], value[k]) for k in (~cloud, cloud))
    errors = []
    for options in {}, {"current_east": SPEED}, {"current_east": SPEED, "model": "parabolic"}:
        fitted(seen, out, **options)
        errors.append(rmse(truth[cloud], predict(out, hidden)["estimate"]))
    return errors


def direction_error(seed: int, out: Path) -> float:
    """For a random field that is drawn out threefold, at 150 stations on 8 days."""
    rng = np.random.default_rng(seed)
    direction, (station, day) = rng.uniform(0, np.pi), np.indices((150, 8)).reshape(2, -1)
    u, v = rng.random((2, 150))[:, station]
    turned = (v + 1j * u) * np.exp(-1j * direction)
    noise = gaussian_filter(rng.normal(size=(8, 160, 160)), (0, 9, 3))
    value = map_coordinates(
        noise / noise.std(), [day, 80 + 40 * turned.real, 80 + 40 * turned.imag]
    )
    result = fitted(in_square(u, v, day, rng.normal(value, 0.1)), out, anisotropy="estimate")
    [found] = re.findall(r"--anisotropy (\d+)", " ".join(result.summary["notes"]))
    return float(abs((int(found) - np.degrees(direction) + 90) % 180 - 90))


def waste(lon: Floats, lat: Floats, year: Ints) -> Floats:
    coast = np.exp(-((lon - 12.7) ** 2 + (lat - 45.5) ** 2) / 0.05)
    return np.asarray(500 + 300 * coast + 60 * np.sin(year / 3 + 4 * lat))


def venice_effects(seed: int, out: Path) -> list[dict[str, float]]:
    """The covariate's effect, from 45 towns over 15 years: as points, and as their territories."""
    rng, layer = np.random.default_rng(seed), HeadlessGis().read_features(VENICE)
    province: Any = layer.geometries[0]
    spots = rng.uniform(province.bounds[:2], province.bounds[2:], (40_000, 2))
    spots = spots[Domain(province).contains(*spots.T)]
    towns = spots[:45]
    cells = list(voronoi_diagram(MultiPoint(towns), envelope=province).geoms)
    lands = [next(c for c in cells if c.contains(Point(t))).intersection(province) for t in towns]
    owner = np.linalg.norm(spots[:, None] - towns, axis=2).argmin(axis=1)
    town, year = np.indices((45, 15)).reshape(2, -1)
    beds = rng.exponential(0.5, 45)[town] * rng.lognormal(0, 0.3, len(town))
    rest = rng.normal(BETA * beds, 15)
    means = [
        waste(spots[owner == k, 0], spots[owner == k, 1], y).mean() for k, y in zip(town, year)
    ]
    effects = []
    for shapes, field in (
        ([Point(t) for t in towns], waste(towns[town, 0], towns[town, 1], year)),
        (lands, np.array(means)),
    ):
        columns = table(year=1997 + year, waste=field + rest, beds=beds).columns
        data = Features("towns", [shapes[k] for k in town], columns, layer.crs)
        result = smooth(data, out, domain=VENICE, covariates="beds")
        effects.append(result.summary["coefficients"][0])
    return effects


def main(repeats: int, out: Path) -> bool:
    plain, carried, parabolic = np.mean([plume_errors(s, out) for s in range(repeats)], axis=0)
    print(f"Plume, RMSE in gaps: {plain:.3f}; current {carried:.3f}; parabolic {parabolic:.3f}")
    degrees = [direction_error(seed, out) for seed in range(repeats)]
    print(f"Direction: off by {np.mean(degrees):.1f}° on average, at most {max(degrees):.1f}°")
    met = [carried <= MOST_ERROR_RATIO * plain, max(degrees) <= MOST_DEGREES]
    if not FOLDER.is_dir():
        print("Skipped: the real data sets (../shared) are not beside this checkout.")
        return all(met)
    runs = 4 * repeats  # a share takes more runs to measure than a mean
    studies = [venice_effects(seed, out) for seed in range(runs)]
    for name, effects in zip(("points", "areas"), zip(*studies)):
        covered = sum(e["lower"] <= BETA <= e["upper"] for e in effects)
        found = [e["estimate"] for e in effects]
        print(
            f"Venice as {name}: {min(found):.1f} to {max(found):.1f} for {BETA:g}, "
            f"within its interval in {covered} of {runs}"
        )
        met.append(covered >= LEAST_COVERED * runs)
    return all([*met, max(cost_ratios().values()) <= MOST_COST])


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        sys.exit(not main(given_repeats(__doc__, 5), Path(folder)))
