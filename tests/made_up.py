"""Small data sets with a known truth, and readers of results that do not use the engine."""

import csv
import json
from datetime import date, timedelta

import numpy as np

WEST, SOUTH = 500_000.0, 5_000_000.0  # of a square of 10 km in UTM zone 33N
UTM = "EPSG:32633"


def truth(u, v, day):
    """At u and v from 0 to 1 across the square."""
    return 10 + 2 * u - v + np.sin(day / 3)


def gauges(stations=16, days=10, seed=0):
    """Columns of daily values at stations in the square, with a tenth missing."""
    rng = np.random.default_rng(seed)
    station, day = np.indices((stations, days)).reshape(2, -1)
    u, v = rng.uniform(0.05, 0.95, (2, stations))[:, station]
    table = {
        "station": np.char.add("S", station.astype(str)),
        "x": WEST + 1e4 * u,
        "y": SOUTH + 1e4 * v,
        "time": np.array([str(date(2020, 1, 1) + timedelta(int(d))) for d in day]),
        "value": truth(u, v, day) + rng.normal(0, 0.05, len(day)),
    }
    return rows_of(table, rng.random(len(day)) > 0.1)


def rows_of(table, rows):
    return {name: column[rows] for name, column in table.items()}


def write_csv(path, table):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([list(table), *zip(*table.values())])
    return path


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    return {name: [row[k] for row in rows] for k, name in enumerate(header)}


def write_shapes(path, *shapes):
    """A layer of shapely geometries, given from 0 to 1 across the square."""
    from shapely.affinity import affine_transform
    from shapely.geometry import mapping

    placed = [affine_transform(shape, [1e4, 0, 0, 1e4, WEST, SOUTH]) for shape in shapes]
    layer = {
        "type": "FeatureCollection",
        "crs": {"type": "name", "properties": {"name": UTM}},
        "features": [{"type": "Feature", "properties": {}, "geometry": mapping(s)} for s in placed],
    }
    path.write_text(json.dumps(layer))
    return path


def write_tif(path, bands, descriptions=None):
    """A raster that covers the square."""
    import rasterio  # which the Python of QGIS may lack

    count, rows, columns = bands.shape
    transform = rasterio.Affine(1e4 / columns, 0, WEST, 0, -1e4 / rows, SOUTH + 1e4)
    profile = {"crs": UTM, "transform": transform, "dtype": bands.dtype, "nodata": np.nan}
    with rasterio.open(path, "w", "GTiff", columns, rows, count, **profile) as file:
        file.write(bands)
        if descriptions:
            file.descriptions = descriptions
    return path


def read_tif(path):
    """The bands, and u and v of the pixels' centres."""
    import rasterio

    with rasterio.open(path) as file:
        row, column = np.indices(file.shape) + 0.5
        a, _, west, _, e, north = file.transform[:6]
        return file.read(), (west + a * column - WEST) / 1e4, (north + e * row - SOUTH) / 1e4
