"""How time and memory grow, on a made-up lake, seen under clouds or at stations."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import rasterio
from measure import Cost, judged, smoothed
from splits import write_columns

from shorefield.engine.arrays import Floats, Mask

_NOISE = 0.2
_CHECKED = 20  # dates on which maps are compared with the truth


def dates() -> list[bool]:
    """Ten times the dates, from one window on."""
    short, long = (_run(f"{days:,} dates", 48, days, "--nodes", 300) for days in (500, 5000))
    return [
        judged("Times the time", long.cpu / short.cpu, most=12),
        judged("Times the memory", long.peak / short.peak, most=2),
    ]


def network() -> list[bool]:
    """Ten times the stations, twice, on 200 dates with default settings."""
    frames = np.array([field for field, _ in _lake(200, 200)])
    rng, costs = np.random.default_rng(1), []
    for count in 30, 300, 3000:
        row, column = rng.permutation(np.argwhere(np.isfinite(frames[0])))[:count].T
        day, station = np.nonzero(rng.random((len(frames), count)) < 0.8)
        row, column = row[station], column[station]
        table = {"x": 3e5 + 1e3 * column, "y": 5e6 - 1e3 * row}
        table["time"] = np.datetime64("2000-01-01") + day
        table["value"] = rng.normal(frames[day, row, column], _NOISE).round(3)
        path = write_columns("stations.csv", table)
        costs.append(smoothed(f"{count:,} stations", path, "--crs", "EPSG:32633"))
    return [judged("Times the time", b.cpu / a.cpu, most=13) for a, b in zip(costs, costs[1:])]


def pixels() -> list[bool]:
    """Ten times the pixels, twice, on 12 dates with default settings."""
    costs = [_run(f"{side**2:,} pixels", side, 12) for side in (100, 316, 1000)]
    return [judged("Times the time", b.cpu / a.cpu, most=13) for a, b in zip(costs, costs[1:])]


def nodes() -> list[bool]:
    """Ten times the nodes, twice."""
    costs = [_run(f"{count:,} nodes", 200, 30, "--nodes", count) for count in (200, 2000, 20_000)]
    return [judged("Times the time", b.cpu / a.cpu, most=20) for a, b in zip(costs, costs[1:])]


def windows() -> list[bool]:
    """The default windows, tuned on a sample, against one fit that is tuned on all."""
    maps = []
    for title, options in {"windows": (), "whole": ("--window", 1500)}.items():
        _run(title, 48, 1500, "--nodes", 300, *options)
        with rasterio.open("out/estimate.tif") as file:
            maps.append(file.read())
    change = np.sqrt(np.nanmean((maps[0] - maps[1]) ** 2, axis=(1, 2))) / np.nanstd(maps[1])
    return [
        judged("Difference over the field's spread", np.sqrt(np.mean(change**2)), most=0.02),
        judged("The same on the worst date", change.max(), most=0.02),
    ]


def large() -> list[bool]:
    """50 million values on 730 dates, with 20,000 nodes."""
    cost = _run("shorefield", 412, 730, "--nodes", 20_000)
    return [judged("Gigabytes", cost.peak / 1e9, most=8)]


def _run(title: str, side: int, days: int, *options: object) -> Cost:
    path, every = Path("lake.tif"), max(1, days // _CHECKED)
    profile = {"crs": "EPSG:32633", "transform": rasterio.Affine(1e3, 0, 3e5, 0, -1e3, 5e6)}
    profile |= {"dtype": "float32", "nodata": np.nan, "interleave": "band"}
    hidden, rng = {}, np.random.default_rng(1)
    with (
        rasterio.Env(GDAL_CACHEMAX=64),
        rasterio.open(path, "w", "GTiff", side, side, days, **profile) as file,
    ):
        file.descriptions = (np.datetime64("2000-01-01") + np.arange(days)).astype(str).tolist()
        for band, (field, cloud) in enumerate(_lake(side, days), 1):
            file.write(np.where(cloud, np.nan, rng.normal(field, _NOISE)).astype("float32"), band)
            if band % every == 0:
                hidden[band] = np.where(cloud, field, np.nan).astype("float32")
    cost = smoothed(title, path, *options)
    with rasterio.open("out/estimate.tif") as file:
        errors = file.read(list(hidden)) - list(hidden.values())
    print(f"      RMSE under the clouds {np.sqrt(np.nanmean(errors**2)):.3f}")
    return cost


def _lake(side: int, days: int) -> Iterator[tuple[Floats, Mask]]:
    """Lasting features, a seasonal cycle and eddies that fade in a week; and 40% of cloud."""
    rng, axis = np.random.default_rng(0), np.linspace(-1, 1, side)
    bumps = np.exp(-(((axis[:, None] - np.linspace(-1.2, 1.2, 24)) / 0.15) ** 2))
    bumps /= np.linalg.norm(bumps, axis=1, keepdims=True)

    def pattern() -> Floats:
        return np.asarray(bumps @ rng.normal(size=(24, 24)) @ bumps.T)

    place = axis + 1j * axis[:, None]
    land = np.abs(place) > 0.94 + 0.05 * np.sin(7 * np.angle(place))
    lasting, swing, eddies = np.where(land, np.nan, 12 + pattern()), 3 + pattern() / 2, pattern()
    for day in range(days):
        eddies = 0.85 * eddies + np.sqrt(1 - 0.85**2) * pattern()
        yield lasting + swing * np.sin(2 * np.pi * day / 365.25) + eddies / 2, pattern() > 0.25
