"""How often the 95% intervals of summaries hold: python benchmarks/summaries.py [simulated] [real]

`simulated` fits small networks with outages, under weather that persists in time and space and has
warm and cold years. `real` withholds whole stations, and compares their yearly means.
"""

from __future__ import annotations

import argparse
import csv
import tempfile
import time
import warnings
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal, sparse
from scipy.spatial.distance import cdist
from shapely.geometry import box

import shorefield
from shorefield.engine.arrays import Floats
from shorefield.engine.methods.aggregation.aggregator import Aggregator
from shorefield.engine.methods.aggregation.periods import Sampling, months_in, periods_of
from shorefield.engine.methods.aggregation.trend import Trend
from shorefield.engine.methods.smoothing import SmoothFit
from shorefield.engine.observations import YEAR
from shorefield.engine.places import Places

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
Z95 = 1.96
SIDE = 12  # pixels
START = 10957.0  # 1 January 2000


@dataclass(frozen=True)
class World:
    days: Floats
    pixels: Floats  # (n, 2) in the unit square
    truth: Floats  # (days, n)
    trend: Floats  # (n,) per year
    data: shorefield.Observations

    @classmethod
    def random(cls, seed: int) -> World:
        rng = np.random.default_rng(seed)
        years, stations, step = rng.integers(4, 7), rng.integers(12, 21), rng.choice([20, 30])
        days = START + np.arange(round(years * YEAR))
        pixels = (np.indices((SIDE, SIDE)).reshape(2, -1).T + 0.5) / SIDE
        places = np.vstack([pixels, rng.uniform(0.02, 0.98, (stations, 2))])
        lag = cdist(places, places) / rng.uniform(0.15, 0.35)
        root = np.linalg.cholesky((1 + lag) * np.exp(-lag) + 1e-9 * np.eye(len(places)))

        def persistent(columns: int) -> Floats:
            kept = np.exp(-1 / rng.uniform(20, 90))
            shocks = rng.normal(size=(len(days), columns))
            shocks[1:] *= np.sqrt(1 - kept**2)
            return np.asarray(signal.lfilter([1], [1, -kept], shocks, axis=0))

        age = (days - START)[:, None] / YEAR
        trend = rng.normal(0, 0.1) + 0.05 * (places[:, 0] - 0.5)
        truth = 10 + root @ rng.normal(size=len(places)) + 2 * np.sin(2 * np.pi * age) + trend * age
        truth += 0.6 * persistent(1) + 0.6 * persistent(len(places)) @ root.T
        truth += rng.uniform(0, 0.4) * rng.normal(size=years + 1)[age.astype(int)]

        dates = np.arange(step // 2, len(days), step)
        seen = rng.random((len(dates), stations)) > 0.1
        for station in np.tile(np.arange(stations), 2):  # two outages each, of up to ten months
            first = rng.integers(len(dates))
            seen[first : first + rng.integers(300) // step, station] = False
        date, station = np.nonzero(seen)
        place = len(pixels) + station
        values = truth[dates[date], place] + rng.normal(0, rng.uniform(0.1, 0.4), len(date))
        x, y = places[place].T
        data = shorefield.Observations(x, y, days[dates[date]], values)
        return cls(days, pixels, truth[:, : len(pixels)], trend[: len(pixels)], data)


def hits(world: World, fit: SmoothFit) -> dict[str, list[float]]:
    """For each kind of interval, the shares of them that hold the truth."""
    layout, mesh, threshold = world.data.layout, fit.mesh, float(np.quantile(world.truth, 0.7))
    sampling = Sampling.from_layout(layout, "date")
    months = months_in(sampling.span(None, None), sampling, layout.times, sampling.step, True)
    x, y = world.pixels.T
    areas = sparse.csr_matrix(np.array([x > 0, (x < 0.5) & (y < 0.5)]) / len(x))
    aggregator = Aggregator(
        fit,
        (layout, mesh.locate(*layout.sites.T)),
        sampling.step,
        [Places(x, y, mesh.locate(x, y))],
        areas,
        months,
        threshold,
        Trend.from_months(months, sampling.step),
    )
    found: dict[str, list[float]] = defaultdict(list)

    def check(name: str, at_pixels: Any, regional: Any, truth: Floats) -> None:
        for where, estimate, true in (
            ("pixels", at_pixels, truth),
            ("regions", regional, aggregator.regional(truth)),
        ):
            holds = np.abs(estimate.value - true) <= Z95 * estimate.std_error
            found[f"{name}, {where}"].append(holds.mean())

    def check_area(name: str, share: Any, true: Floats) -> None:
        found[name].append(np.mean((share.lower <= true + 1e-6) & (true <= share.upper + 1e-6)))

    above = aggregator.regional(1.0 * (world.truth > threshold))
    for year in aggregator.periods(periods_of(months, "year", (), sampling)):
        days = (world.days >= year.period.start) & (world.days < year.period.end)
        check("yearly means", year.mean, year.regional, world.truth[days].mean(axis=0))
        check_area(
            "area above, by year",
            year.above,
            above[days & np.isin(world.days, layout.times)].mean(0),
        )
    check("trends", *aggregator.trends(), world.trend)
    for date in aggregator.dates:
        true = above[int(date.time - START)]
        if 0.02 < date.above.value[0] < 0.98:  # the rest would hold all too easily
            check_area("area above, by date", date.above, true)
    return found


def simulated(count: int) -> None:
    mesh, found = shorefield.Mesh.from_polygon(box(0, 0, 1, 1), nodes=45), defaultdict(list)
    for seed in range(count):
        world = World.random(seed)
        for name, shares in hits(
            world, shorefield.Smoother(mesh, year=YEAR).fit(world.data)
        ).items():
            found[name].append(float(np.mean(shares)))
    for name, shares in found.items():
        error = np.std(shares) / np.sqrt(len(shares))
        print(f"{name:26}{np.mean(shares):7.1%} ± {error:.1%}  in {len(shares)} simulations")


def real(seeds: int) -> None:
    for name in "germany_pm10", "tampa_salinity":
        if not (DATA / name).is_dir():
            print(f"{name}: skipped, as {DATA} lacks it")
            continue
        held = np.concatenate([withheld_means(DATA / name, seed) for seed in range(seeds)])
        error, std_error = held.T
        print(
            f"{name:16}{np.mean(np.abs(error) <= Z95 * std_error):7.1%} of {len(error)} yearly "
            f"means; RMSE {np.sqrt(np.mean(error**2)):.2f}, standard error {std_error.mean():.2f}"
        )


def withheld_means(folder: Path, seed: int) -> Floats:
    """Errors and standard errors at a fifth of the stations, for the years that they cover."""
    import pyproj
    import rasterio

    with (folder / "observations.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    stations = sorted({row["station"] for row in rows})
    hidden = set(np.random.default_rng(seed).choice(stations, len(stations) // 5, replace=False))
    series, dates = defaultdict(list), defaultdict(set)
    for row in rows:
        dates[row["time"][:4]].add(row["time"])
        if row["station"] in hidden:
            series[float(row["lon"]), float(row["lat"]), row["time"][:4]].append(
                float(row["value"])
            )
    with tempfile.TemporaryDirectory() as scratch:
        with (table := Path(scratch) / "kept.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(
                file, ["station", "lon", "lat", "time", "value"], extrasaction="ignore"
            )
            writer.writeheader()
            writer.writerows(row for row in rows if row["station"] not in hidden)
        fit = shorefield.smooth(table, domain=folder / "domain.geojson", step="1 year")
        summary = shorefield.summarize(fit, by="year")
    with (
        rasterio.open(summary["mean.tif"]) as mean,
        rasterio.open(summary["mean_std_error.tif"]) as sd,
    ):
        maps, years = np.array([mean.read(), sd.read()]), [d[:4] for d in mean.descriptions]
        centres = np.column_stack(mean.xy(*np.nonzero(np.isfinite(maps[0, 0]))))
        project = pyproj.Transformer.from_crs(4326, mean.crs.to_wkt(), always_xy=True).transform
    maps, found = maps[..., np.isfinite(maps[0, 0])], []
    for (lon, lat, year), values in series.items():
        if len(values) >= 0.9 * len(dates[year]):
            estimate, error = maps[
                :, years.index(year), cdist([project(lon, lat)], centres).argmin()
            ]
            found.append((estimate - np.mean(values), error))
    return np.reshape(found, (-1, 2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["simulated", "real"])
    parser.add_argument("--simulations", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    warnings.simplefilter("ignore", shorefield.ShorefieldWarning)
    if "simulated" in given.parts:
        simulated(given.simulations)
    if "real" in given.parts:
        real(given.seeds)
    print(f"{time.process_time():.0f} s of CPU time")
