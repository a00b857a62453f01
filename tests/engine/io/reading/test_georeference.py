import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from shorefield.engine.io.dates import label_times
from shorefield.engine.io.reading import rasters, sample_raster

LON = {"lon": ("lon", np.linspace(10, 11, 9), {})}
UNEVEN = np.degrees(np.arctan(np.sinh(np.linspace(0.5, 1.3, 60))))
X, Y = np.arange(4) * 2.0, np.arange(3) * 2.0
CUBE = np.arange(12.0).reshape(3, 4)


def test_uneven_latitudes_keep_their_values(nc, read, gis, monkeypatch):
    path = nc(LON | {"lat": ("lat", UNEVEN, {}), "v": ("lat lon", np.tile(UNEVEN, (9, 1)).T, {})})
    points = read(path)
    assert len(points.value) == 540
    assert_array_equal(points.value, points.y)

    half_a_cell = np.diff(UNEVEN).max() / 2
    assert_allclose(sample_raster(path, [10.5], [45], points.crs, gis), 45, atol=half_a_cell)
    monkeypatch.setattr(rasters, "_AS_POINTS", 100)
    frames = read(path)
    assert_allclose(frames.read(0).ravel(), frames.grid.centres()[1], atol=half_a_cell)


def test_a_curvilinear_grid_keeps_its_values(nc, read, monkeypatch):
    i, j = np.indices((20, 30)) / 100
    lon, lat = 10 + j + 0.5 * i, 45 + i - 0.5 * j
    places = {"nav_lon": ("y x", lon, {}), "nav_lat": ("y x", lat, {})}
    path = nc(places | {"v": ("x y", (lon + lat).T, {})})
    points = read(path)
    assert (len(points.value), points.crs.epsg) == (600, 4326)
    assert_allclose(points.value, points.x + points.y)

    monkeypatch.setattr(rasters, "_AS_POINTS", 100)
    frames = read(path)
    errors = frames.read(0).ravel() - np.add(*frames.grid.centres())
    assert np.nanmax(np.abs(errors)) < 0.012
    assert 0.4 < np.isfinite(errors).mean() < 0.7


@pytest.mark.parametrize("code", [3035, 3413, 32632, 2154, 5070, 3395, 6933])
@pytest.mark.parametrize(("unit", "metres"), [("m", 1), ("km", 1000)])
def test_cf_projections_agree_with_their_epsg_definition(code, unit, metres, nc, read, gis):
    crs = pyproj.CRS(code)
    west, south, east, north = crs.area_of_use.bounds
    place = west + 0.4 * (east - west), south + 0.6 * (north - south)
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*place)
    mapping = {k: v for k, v in crs.to_cf().items() if k != "crs_wkt"}
    mapping |= {k: mapping[k] / metres for k in ("false_easting", "false_northing")}
    if code == 3413:
        mapping["latitude_of_projection_origin"] = 90.0
    axes = {
        "x": ("x", x / metres + X, {"units": unit}),
        "y": ("y", y / metres - Y, {"units": unit}),
    }
    grid = read(nc(axes | {"p": ("", 0, mapping), "v": ("y x", CUBE, {"grid_mapping": "p"})})).grid
    lon, lat = gis.transform(grid.crs, gis.crs("EPSG:4326"))(*grid.centres())
    assert_allclose([lon[0], lat[0]], place, atol=1e-4)


def test_a_rotated_pole_is_turned_back(nc, read):
    mapping = {"grid_mapping_name": "rotated_latitude_longitude"}
    mapping |= {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    axes = {"rlon": ("rlon", X, {"units": "degrees"}), "rlat": ("rlat", -Y, {"units": "degrees"})}
    points = read(nc(axes | {"pole": ("", 0, mapping), "v": ("rlat rlon", CUBE, {})}))
    assert_allclose([points.x[0], points.y[0]], [18, 50.75])


@pytest.mark.parametrize(
    "tags", [{"grid_mapping_srid": "urn:ogc:def:crs:EPSG::3413"}, {"proj_crs_code": "EPSG:3413"}]
)
def test_a_crs_among_the_global_attributes_is_found(tags, nc, read):
    axes = {"xgrid": ("xgrid", X, {"units": "m"}), "ygrid": ("ygrid", Y, {"units": "m"})}
    assert read(nc(axes | {"v": ("ygrid xgrid", CUBE, {})}, **tags)).grid.crs.epsg == 3413


@pytest.mark.parametrize(("stated", "fits"), [("EPSG:32632", True), ("EPSG:32633", False)])
def test_the_grid_is_checked_against_the_files_own_degrees(stated, fits, nc, read, said):
    x, y = 4e5 + 1000 * X, 5e6 + 1000 * Y
    lon, lat = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(
        *np.meshgrid(x, y)
    )
    axes = {"x": ("x", x, {}), "y": ("y", y, {}), "lon": ("y x", lon, {}), "lat": ("y x", lat, {})}
    data = read(nc(axes | {"crs": ("", 0, {"epsg_code": stated}), "v": ("y x", CUBE, {})}))
    assert ("does not put its grid" in said.warnings) != fits
    assert data.grid.crs.epsg == 32632 if fits else np.allclose(data.x, lon.ravel())


@pytest.mark.parametrize(
    ("longitudes", "west", "order"),
    [([0, 1, 358, 359], -2.5, [2, 3, 0, 1]), ([178, 179, -180, -179], 177.5, [0, 1, 2, 3])],
)
def test_a_cut_across_a_seam_is_one_grid(longitudes, west, order, nc, read):
    axes = {"lon": ("lon", np.array(longitudes, float), {}), "lat": ("lat", -Y, {})}
    frames = read(nc(axes | {"v": ("lat lon", CUBE, {})}))
    assert frames.grid.geotransform[:2] == (west, 1)
    assert_array_equal(frames.read(0), CUBE[:, order])


def test_files_with_a_single_time_in_capitals(nc, read, tmp_path):
    for name, hours in ("a.nc", 48), ("b.nc", 24):
        time = {"t": ("", hours, {"units": "HOURS SINCE 2020-01-01"})}
        nc(
            {"lon": ("lon", X, {}), "lat": ("lat", -Y, {}), "v": ("lat lon", CUBE + hours, {})}
            | time,
            name,
        )
    frames = read(tmp_path)
    assert label_times(frames.times, frames.clock) == ["2020-01-02", "2020-01-03"]
    assert_array_equal(frames.read(0), CUBE + 24)


def test_cells_that_never_have_a_value_are_land(nc, read):
    values = np.where(LON["lon"][1] < 10.3, np.nan, np.ones((60, 1)))
    grid, covered = read(
        nc(LON | {"lat": ("lat", UNEVEN, {}), "v": ("lat lon", values, {})})
    ).pixels
    assert_array_equal(covered.ravel(), grid.centres()[0] > 10.3)
