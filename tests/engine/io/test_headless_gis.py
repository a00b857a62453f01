from datetime import date

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from shapely.geometry import Point

from shorefield.engine.errors import InputError
from shorefield.engine.geometry.grid import Grid
from shorefield.engine.io.gis import Features
from shorefield.engine.io.headless_gis import HeadlessGis

GIS = HeadlessGis()


def test_longitude_comes_first_and_a_point_without_image_is_nan():
    convert = GIS.transform(GIS.crs("EPSG:4326"), GIS.crs("EPSG:32632"))
    assert_allclose(convert(np.array([9.0, 9]), np.array([0.0, 95])), [[5e5, np.nan], [0, np.nan]])
    assert_allclose(convert(np.array([9.0]), np.array([0.0])), [[5e5], [0]])


def test_unknown_crs():
    with pytest.raises(InputError, match="not a known CRS"):
        GIS.crs("EPSG:0")


def test_raster_survives(tmp_path):
    grid = Grid(2, 3, (5e5, 10, 0, 5e6, 0, -10), GIS.crs("EPSG:32632"))
    values = np.where(np.arange(12) == 4, np.nan, np.arange(12)).reshape(2, 2, 3)
    with GIS.create_raster(tmp_path / "a.tif", grid, ["a", "b"], np.float32) as write:
        write(1, values[1])
        write(0, values[0])
    with GIS.open_raster(str(tmp_path / "a.tif")) as file:
        assert (file.grid.geotransform, file.grid.crs.epsg) == (grid.geotransform, 32632)
        assert [band.description for band in file.bands] == ["a", "b"]
        assert_array_equal(file.read(1), values[1])
        assert_array_equal(file.read([1, 0]), values[::-1])
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]


def test_mask_of_a_raster_is_reported(tmp_path):
    place = rasterio.Affine(2, 0, 0, 0, -2, 0)
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 2, 1, 1, None, place, "uint8") as file:
        file.write(np.uint8([[[1, 2]]]))
        file.write_mask(np.array([[True, False]]))
    with GIS.open_raster(str(tmp_path / "a.tif")) as file:
        assert file.read([0]).tolist() == [[[1, None]]]


def test_layer_survives_and_replaces_the_old_file(tmp_path):
    columns = {"n": [np.int64(1), None], "name": ["Zürich", "=1"], "day": [date(2020, 1, 5), None]}
    for name in ("old", "new"):
        layer = Features(name, [Point(1, 2), None], columns, GIS.crs("EPSG:4326"))
        GIS.write_features(tmp_path / "a.gpkg", layer)
    back = GIS.read_features(tmp_path / "a.gpkg")
    assert (back.layers, back.geometries, back.crs.epsg) == (["new"], [Point(1, 2), None], 4326)
    assert back.columns == {**columns, "day": ["2020-01-05", None]}


def test_unwritable_path_is_an_os_error(tmp_path):
    path, grid = tmp_path / "absent" / "a", Grid(1, 1, (0, 2, 0, 0, 0, -2), None)
    with pytest.raises(OSError), GIS.create_raster(path, grid, [""], float):
        pass
    with pytest.raises(OSError):
        GIS.write_features(path, Features("a", [Point(1, 2)], {}, None))
