"""Made-up satellite images of a lake, whose truth is known, and a run on them."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.special import expit
from shapely.geometry import LineString, Point, Polygon

from ..arrays import Floats, Geometry, Mask
from ..errors import InputError
from ..feedback import note, progress_range
from ..geometry.domain import Domain
from ..geometry.grid import Grid
from ..io.dates import from_datetime, label_times
from ..io.gis import Features, Gis
from ..io.writing.staging import Destination, set_aside, staged_file
from ..selection.scores import rmse
from .methods import METHODS
from .outputs import Result
from .run import run

_CRS, _CENTRE = "EPSG:32633", np.array([500_000.0, 5_200_000.0])
_NAME = "Demo lake"
_KM, _PIXEL = 1000.0, 750.0
_ROWS, _COLUMNS, _MONTHS = 64, 88, 36
_NOISE = 0.2  # °C


@dataclass(frozen=True, eq=False)
class DemoData:
    raster: Path  # one band for each month
    domain: Path
    truth: Floats  # (months, rows, columns); NaN on land
    clouds: Mask  # where the raster lacks a value of the lake


def make_demo_data(folder: Path, gis: Gis) -> DemoData:
    """Write lake_temperature.tif and lake.gpkg: a lake with a peninsula, islands and clouds."""
    rng = np.random.default_rng(0)
    west, north = _CENTRE + np.array([-_COLUMNS, _ROWS]) * _PIXEL / 2
    grid = Grid(_ROWS, _COLUMNS, (west, _PIXEL, 0.0, north, 0.0, -_PIXEL), gis.crs(_CRS))
    x, y = (axis.reshape(grid.shape) for axis in grid.centres())
    lake = _lake()
    truth = _temperature((x - _CENTRE[0]) / _KM, (y - _CENTRE[1]) / _KM, rng)
    truth[:, ~Domain(lake).contains(x, y)] = np.nan
    haze = _blobs(rng, (0, 6, 8))
    clouds = (haze > rng.uniform(-0.3, 0.9, (_MONTHS, 1, 1))) & ~np.isnan(truth)
    seen = np.where(clouds, np.nan, truth + rng.normal(0, _NOISE, truth.shape))

    data = DemoData(folder / "lake_temperature.tif", folder / "lake.gpkg", truth, clouds)
    months = [from_datetime(date(2021 + k // 12, 1 + k % 12, 15)) for k in range(_MONTHS)]
    labels = label_times(months, "date")
    if not _is_of_a_demo(data.domain, gis):
        set_aside(data.raster)
        set_aside(data.domain)
    with (
        staged_file(data.raster, ()) as path,
        gis.create_raster(path, grid, labels, "f4", "°C") as write,
    ):
        for band, picture in enumerate(seen):
            write(band, picture.astype(np.float32))
    with staged_file(data.domain, ()) as path:
        gis.write_features(path, Features("lake", [lake], {"name": [_NAME]}, grid.crs))
    return data


def run_demo(out: Path, gis: Gis) -> Result:
    """Fill the clouds of the demo's data, which go into `out`/data, and tell the error."""
    with progress_range(0.0, 0.05, "Making the data"):
        data = make_demo_data(out / "data", gis)
    with progress_range(0.05, 1.0):
        result = run(METHODS["smooth"], data.raster, data.domain, Destination(out), {}, gis)
    with gis.open_raster(str(result["filled.tif"])) as raster:
        filled = np.array([raster.read(band) for band in range(_MONTHS)])
    means = np.nanmean(np.where(data.clouds, np.nan, filled), axis=(1, 2))
    truth = data.truth[data.clouds]
    note(
        f"Clouds hid {len(truth) / np.sum(~np.isnan(data.truth)):.0%} of the lake. Under them the "
        f"maps are off the known truth by {rmse(truth, filled[data.clouds]):.2f} °C (RMSE). "
        f"Each month's mean would be off by {rmse(truth, means[data.clouds.nonzero()[0]]):.2f} °C."
    )
    return result


def _is_of_a_demo(domain: Path, gis: Gis) -> bool:
    try:
        return domain.exists() and gis.read_features(domain).columns.get("name") == [_NAME]
    except InputError:
        return False


def _lake() -> Geometry:
    angle = np.linspace(0, 2 * np.pi, 240, endpoint=False)
    radius = 1 + 0.07 * np.sin(3 * angle + 1) + 0.04 * np.sin(7 * angle)
    shore = np.column_stack([29 * radius * np.cos(angle), 20.5 * radius * np.sin(angle)])
    water = Polygon(_CENTRE + _KM * shore)
    peninsula = LineString(_CENTRE + _KM * np.array([[-5, 26], [-6, 10], [-6, -7]]))
    water = water.difference(peninsula.buffer(1.6 * _KM))
    for *place, size in (12, 5, 2.8), (17, -7, 1.9), (-17, -5, 1.7):
        water = water.difference(Point(_CENTRE + _KM * np.array(place)).buffer(size * _KM))
    return water


def _temperature(x: Floats, y: Floats, rng: np.random.Generator) -> Floats:
    """In °C, at x and y in km. The shallow bay behind the peninsula has the stronger seasons."""
    summer = -np.cos(2 * np.pi * (np.arange(_MONTHS) - 0.5) / 12)[:, None, None]
    mouth = 0.4 + 0.9 * np.maximum(-4 - y, 0)  # the step at the peninsula widens beyond its tip
    bay = expit((-6 - x) / mouth) * expit((y + 8) / 5)
    weather = rng.normal(0, 0.7, (_MONTHS, 1, 1)) + 0.3 * _blobs(rng, (1, 12, 12))
    field: Floats = 13 + 7 * summer + bay * (1.5 + 3 * summer) - 0.04 * y + weather
    return field


def _blobs(rng: np.random.Generator, widths: tuple[float, float, float]) -> Floats:
    """Smooth noise of unit spread; `widths` are in months, rows and columns."""
    noise = gaussian_filter(rng.normal(size=(_MONTHS, _ROWS, _COLUMNS)), widths, mode="wrap")
    scaled: Floats = noise / noise.std()
    return scaled
