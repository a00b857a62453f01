"""A model from someone else names rasters. To use it must open no network address."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from made_up import read_csv
from remote_rasters import depths, leading_to, listener, vrt

from shorefield.engine import InputError, predict
from shorefield.engine.io.headless_gis import HeadlessGis
from shorefield.engine.io.local_rasters import confined
from shorefield.engine.io.reading import sample_raster
from shorefield.engine.pipeline.covariates import Covariates
from shorefield.engine.pipeline.model import SavedModel

SAVED = Path(__file__).parents[1] / "methods" / "smoothing" / "saved"
POINTS, GIS = SAVED / "points.csv", HeadlessGis()


@pytest.fixture
def naming(tmp_path):
    """Save a model whose covariate comes from a raster."""
    model = SavedModel.load(SAVED / "adaptive.npz")

    def save(source, **more):
        [depth] = model.covariates.members
        named = replace(model, covariates=Covariates([replace(depth, raster=str(source), **more)]))
        named.save(tmp_path / "model.npz")
        return tmp_path / "model.npz"

    return save


def test_no_stored_path_reaches_a_listener(naming, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with listener() as (url, visits):
        sources = leading_to(url, tmp_path)
        for source in sources.values():
            model = naming(source)
            with pytest.raises(InputError, match="only plain raster files"):
                predict(model, POINTS)
            with pytest.raises(InputError, match="only plain raster files"):
                SavedModel.load(model).series(506_233, 5_007_843, GIS.crs("EPSG:32633"), GIS)
        for series in tmp_path, tmp_path / "*.tif", sources["a directory of a TIFF"]:
            with pytest.raises(InputError, match="only plain raster files"):
                predict(naming(series, dated=True), POINTS)
        assert visits() == 0
        for way in "a directory of a TIFF", "a VRT":  # which do reach it, if the user gives them
            before = visits()
            with suppress(InputError):
                sample_raster(sources[way], np.zeros(1), np.zeros(1), None, GIS)
            assert visits() > before


def test_local_rasters_give_the_same_in_any_plain_form(naming, tmp_path):
    import rasterio.shutil

    tif = depths(tmp_path)
    (tmp_path / "mine.vrt").write_text(vrt("depth.tif", relative=1))
    formats = {"a.vrt": "VRT", "a.asc": "AAIGrid", "a.nc": "netCDF", "a.img": "HFA"}
    for name, driver in formats.items():
        rasterio.shutil.copy(tif, tmp_path / name, driver=driver)
    with rasterio.Env(TIFF_USE_OVR=True), rasterio.open(tif, "r+") as file:
        file.build_overviews([2])
    expected = predict(naming(tif), POINTS)["estimate"]
    assert np.isfinite(expected).any() and len(expected) == len(read_csv(POINTS)["x"])
    parts = f"GTIFF_DIR:1:{tif}", f'NETCDF:"{tmp_path / "a.nc"}":Band1'
    for source in *parts, *(tmp_path / name for name in ["mine.vrt", *formats]):
        np.testing.assert_allclose(predict(naming(source), POINTS)["estimate"], expected)


def test_a_windows_share_is_refused_by_its_name_unless_the_model_lies_on_it(monkeypatch):
    monkeypatch.setattr(Path, "resolve", lambda path: path)
    with listener() as (url, _):
        host = url.removeprefix("http://").replace(":", "@")  # as Windows writes a port
        model = Path(f"//{host}/a/model.npz")
        confined(GIS, [rf"\\{host}\A\maps\depth.tif"], model)
        for path in rf"\\{host}\b\x.tif", f"//{host}/b/x.tif", rf"\??\UNC\{host}\b\x.tif":
            with pytest.raises(InputError, match="only plain raster files"):
                confined(GIS, [path], model)
