"""The rasters that a model names, as the GDAL of QGIS opens them."""

import numpy as np
import pytest
from in_qgis import APP  # noqa: F401

from shorefield.engine import InputError
from shorefield.engine.io.local_rasters import confined
from shorefield.engine.io.reading import sample_raster
from shorefield.plugin.qgis_gis import QgisGis

pytest.importorskip("rasterio")
from remote_rasters import depths, leading_to, listener, vrt


def sample(source, folder):
    gis = confined(QgisGis(), [source], folder / "model.npz")
    return sample_raster(source, np.array([503_750.0]), np.array([5_006_250.0]), None, gis)


def test_local_files_open_and_nothing_reaches_a_listener(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "mine.vrt").write_text(vrt(depths(tmp_path).name, relative=1))
    for name in "depth.tif", "mine.vrt":
        assert sample(str(tmp_path / name), tmp_path) == [5]
    with listener() as (url, visits):
        for source in leading_to(url, tmp_path).values():
            with pytest.raises(InputError, match="only plain raster files"):
                sample(source, tmp_path)
        assert visits() == 0
