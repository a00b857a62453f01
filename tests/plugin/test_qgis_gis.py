"""The two adapters report the same facts."""

from dataclasses import replace

import numpy as np
import pytest
from in_qgis import LAKE, QgisGis
from osgeo import gdal, osr
from shapely.geometry import Point

from shorefield.engine.errors import InputError
from shorefield.engine.geometry.grid import Grid
from shorefield.engine.io.gis import Features
from shorefield.engine.io.headless_gis import HeadlessGis

for library in "fiona", "rasterio", "pyproj":
    pytest.importorskip(library)

BOTH = QgisGis(), HeadlessGis()


@pytest.fixture(autouse=True, params=["UseExceptions", "DontUseExceptions"])
def either_error_mode(request):
    """Any other plugin may throw this switch."""
    before = {module: module.GetUseExceptions() for module in (gdal, osr)}
    for module in before:
        getattr(module, request.param)()
    yield
    for module, raising in reversed(before.items()):
        module.UseExceptions() if raising else module.DontUseExceptions()


@pytest.mark.parametrize(
    "definition", ["EPSG:4326", "3035", "+proj=utm +zone=33 +datum=WGS84", "ESRI:54009"]
)
def test_a_crs_means_the_same(definition):
    ours, theirs = (replace(gis.crs(definition), wkt="") for gis in BOTH)
    assert ours == theirs


def test_coordinates_agree_and_those_without_an_image_are_nan():
    x, y = np.array([[10.0, 11.0], [np.nan, 12.0]]), np.array([[45.0, 95.0], [45.0, -30.0]])
    ours, theirs = (g.transform(g.crs("EPSG:4326"), g.crs("EPSG:3035"))(x, y) for g in BOTH)
    np.testing.assert_allclose(ours, theirs, atol=1e-6)
    assert np.isnan(ours[0]).tolist() == [[False, True], [True, False]]


@pytest.mark.parametrize("gis", BOTH)
def test_what_cannot_be_read_is_an_input_error(gis, tmp_path):
    (tmp_path / "junk.gpkg").write_text("junk")
    with pytest.raises(InputError, match="not a known CRS"):
        gis.crs("EPSG:0")
    with pytest.raises(InputError, match="cannot be read as a vector layer"):
        gis.read_features(tmp_path / "junk.gpkg")
    with (
        pytest.raises(InputError, match="as a raster"),
        gis.open_raster(str(tmp_path / "junk.gpkg")),
    ):
        pass


@pytest.mark.parametrize(("writer", "reader"), [BOTH, BOTH[::-1]])
def test_each_reads_the_features_of_the_other(writer, reader, tmp_path):
    columns = {"name": ["Lago d'Isèo", None], "count": [None, 2**40], "depth": [0.1, None]}
    shapes = [LAKE, Point(0, 0).buffer(1)]
    writer.write_features(tmp_path / "a.gpkg", Features("a", shapes, columns, writer.crs("4326")))
    found = reader.read_features(tmp_path / "a.gpkg")
    assert (found.columns, found.crs.epsg, found.layers) == (columns, 4326, ["a"])
    assert [shape.wkb for shape in found.geometries] == [shape.wkb for shape in shapes]


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(("writer", "reader"), [BOTH, BOTH[::-1]])
def test_each_reads_the_rasters_of_the_other(writer, reader, dtype, tmp_path):
    grid = Grid(3, 4, (5e5, 10.0, 0.0, 5e6, 0.0, -10.0), writer.crs("EPSG:32632"))
    values = np.random.default_rng(0).random((3, 3, 4)).astype(dtype)
    values[0, 1], values[2] = np.nan, np.nan
    with writer.create_raster(tmp_path / "a.tif", grid, ["x", "y", "z"], dtype) as write:
        for band, picture in enumerate(values):
            write(band, picture)
    with reader.open_raster(str(tmp_path / "a.tif")) as file:
        assert (file.grid.geotransform, file.grid.crs.epsg) == (grid.geotransform, 32632)
        assert [band.description for band in file.bands] == ["x", "y", "z"]
        np.testing.assert_array_equal(file.read([0, 1, 2]), values, strict=True)
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]


def test_packed_and_masked_bands_are_described_alike(tmp_path):
    path = str(tmp_path / "packed.tif")
    dataset = gdal.GetDriverByName("GTiff").Create(path, 3, 2, 1, gdal.GDT_Int16)
    band = dataset.GetRasterBand(1)
    band.WriteArray(np.arange(6).reshape(2, 3))
    band.SetScale(0.01), band.SetOffset(273.15), band.SetUnitType("K"), band.SetNoDataValue(-9)
    band.SetMetadata({"date": "2020-01-31"})
    dataset.CreateMaskBand(gdal.GMF_PER_DATASET)
    band.GetMaskBand().WriteArray(np.array([[255, 0, 255], [255, 255, 0]]))
    del band, dataset
    with BOTH[0].open_raster(path) as ours, BOTH[1].open_raster(path) as theirs:
        assert (ours.bands, ours.grid, ours.tags) == (theirs.bands, theirs.grid, theirs.tags)
        assert ours.read(0).tolist() == theirs.read(0).tolist() == [[0, None, 2], [3, 4, None]]


def test_a_raster_that_cannot_be_written_is_an_os_error(tmp_path):
    grid = Grid(1, 1, (0.0, 1.0, 0.0, 0.0, 0.0, -1.0), None)
    with (
        pytest.raises(OSError),
        QgisGis().create_raster(tmp_path / "no" / "a.tif", grid, [""], "f4"),
    ):
        pass
