"""Networks of stations: thin ones against inverse distance, and a few stations with a satellite."""

from __future__ import annotations

import csv
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import rasterio
from arguments import run_parts
from scipy.ndimage import gaussian_filter

from shorefield.engine import Observations, Smoother, predict, smooth
from shorefield.engine.arrays import Floats
from shorefield.engine.io.headless_gis import HeadlessGis
from shorefield.engine.observations import YEAR
from shorefield.engine.options import Settings
from shorefield.engine.pipeline.options import DATA_OPTIONS
from shorefield.engine.pipeline.preparation import prepare
from shorefield.engine.selection.scores import rmse

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
NETWORKS = (
    *("germany_pm10", "lombardy_no2", "california_smoke", "catalonia_rain"),
    *("croatia_temp", "idaho_groundwater", "tampa_chlorophyll", "tampa_salinity"),
)


def thin() -> None:
    """RMSE over that of inverse distance at all other stations, for cuts of 8 to 15 stations."""
    ratios = []
    for name in NETWORKS if DATA.is_dir() else ():
        ratios.append(list(_cuts(DATA / name)))
        print(f"{name:20}", *(f"{ratio:.3f}" for ratio in ratios[-1]))
    if ratios:
        print(f"Geometric mean of {np.size(ratios)} cuts: {np.exp(np.mean(np.log(ratios))):.3f}")


def _cuts(folder: Path) -> Iterator[float]:
    domain = next(folder.glob("domain.geojson"), None)
    settings = Settings(DATA_OPTIONS, {"value": "value"})
    prepared = prepare(folder / "observations.csv", domain, settings, HeadlessGis())
    data, rng = prepared.data, np.random.default_rng(0)
    for count in 8, 10, 12, 15:
        kept = np.isin(data.layout.site, rng.choice(len(data.layout.sites), count, replace=False))
        known = Observations(*(v[kept] for v in (data.x, data.y, data.t, data.value)))
        wanted = data.subset(~kept & np.isin(data.t, known.t))
        fit = Smoother(prepared.region.mesh, year=YEAR, intervals=None).fit(known)
        estimate = fit.predict(wanted.x, wanted.y, wanted.t)
        found, simple = np.isfinite(estimate), _inverse_distance(known, wanted)
        yield rmse(wanted.value[found], estimate[found]) / rmse(wanted.value[found], simple[found])


def _inverse_distance(known: Observations, wanted: Observations) -> Floats:
    """Of the values of the same date, with the power 2."""
    layout = known.layout
    apart = wanted.layout.sites[:, None] - layout.sites
    weights = 1 / (np.sum(apart**2, axis=2) + 1)
    maps = weights @ layout.table(known.value) / (weights @ layout.table())
    return np.asarray(maps[wanted.layout.site, np.searchsorted(layout.times, wanted.t)])


def merged() -> None:
    """RMSE in Lake Victoria from 15 of its pixels, from a spoilt copy of it, and from both."""
    for seed in range(3) if DATA.is_dir() else ():
        with tempfile.TemporaryDirectory() as folder:
            print(
                *(f"{name}: {error:.3f} K " for name, error in _merged(Path(folder), seed).items())
            )


def _merged(folder: Path, seed: int) -> dict[str, float]:
    lake, rng, bands = DATA / "lake_victoria_lswt", np.random.default_rng(seed), []
    files = sorted((lake / "tif").glob("*.tif"))
    for path in files:
        with rasterio.open(path) as file:
            bands.append(file.read(1, masked=True).astype("float32").filled(np.nan))
            profile = {**file.profile, "count": len(files), "dtype": "float32", "nodata": np.nan}
    truth, dates = np.array(bands), [path.stem[5:] for path in files]
    seen = np.isfinite(truth)

    sums, weights = (gaussian_filter(v, (0, 2, 2)) for v in (np.nan_to_num(truth), 1.0 * seen))
    bias = 1 + np.linspace(-0.5, 0.5, truth.shape[2]) + rng.normal(0, 0.3, (len(truth), 1, 1))
    copy = sums / np.where(seen, weights, np.nan) + bias + rng.normal(0, 0.15, truth.shape)
    with rasterio.open(folder / "copy.tif", "w", **profile) as file:
        file.write(copy.astype("float32"))
        file.descriptions = dates

    pixels = np.argwhere(seen.mean(axis=0) > 0.3)
    row, column = pixels[rng.choice(len(pixels), 15, replace=False)].T
    lon, lat = rasterio.transform.xy(profile["transform"], row, column)
    with (folder / "stations.csv").open("w", newline="") as table:
        rows = [
            (lon[k], lat[k], dates[d], truth[d, row[k], column[k]])
            for d, k in np.argwhere(seen[:, row, column])
        ]
        csv.writer(table).writerows([("lon", "lat", "time", "value"), *rows])

    seen[:, row, column] = False
    date, row, column = np.argwhere(seen)[::10].T
    lon, lat = rasterio.transform.xy(profile["transform"], row, column)
    with (folder / "wanted.csv").open("w", newline="") as table:
        csv.writer(table).writerows([("lon", "lat", "time"), *zip(lon, lat, np.array(dates)[date])])
    estimates = {"copy": copy[date, row, column]}
    for name, rasters in {"stations": [], "both": [folder / "copy.tif"]}.items():
        domain = lake / "domain.geojson"
        run = smooth(
            folder / "stations.csv", folder / name, domain=domain, covariate_rasters=rasters
        )
        estimates[name] = predict(run["model.npz"], folder / "wanted.csv")["estimate"]
    found = np.isfinite(list(estimates.values())).all(axis=0)
    return {n: rmse(truth[date, row, column][found], e[found]) for n, e in estimates.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(str(__doc__), thin, merged)
