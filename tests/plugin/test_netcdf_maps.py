"""maps.nc, written in QGIS and opened by it."""

import numpy as np
from in_qgis import images, lake, pixels
from qgis.core import QgsRasterLayer


def test_the_netcdf_grid_opens_where_the_geotiff_lies_and_equals_it(run, tmp_path):
    given = {"RASTER": images(tmp_path / "in.tif", range(4)), "DOMAIN": lake(), "NODES": 30}
    outputs = run("sli", **given, RESOLUTION=2000, FORMAT="netcdf", OUTPUT=tmp_path / "a.tif")
    source = f'NETCDF:"{outputs["OUTPUT_MAPS"]}":estimate'
    grid, geotiff = QgsRasterLayer(source), QgsRasterLayer(outputs["OUTPUT"])
    assert grid.crs().authid() == geotiff.crs().authid() == "EPSG:32632"
    assert (grid.extent(), grid.bandCount()) == (geotiff.extent(), 4)
    np.testing.assert_array_equal(pixels(source), pixels(outputs["OUTPUT"]))
