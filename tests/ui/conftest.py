import sys
import warnings
from functools import cache

import pytest


@pytest.fixture
def window(tmp_path, monkeypatch):
    """The plugin, loaded into a window with a real map canvas.

    No slot of it may raise, and it may call nothing that is deprecated.
    """
    from qgis_window import Window

    warnings.filterwarnings("error", category=DeprecationWarning, module="shorefield")
    raised = []
    monkeypatch.setattr(sys, "excepthook", lambda kind, error, trace: raised.append(error))
    window = Window(tmp_path / "results")
    yield window
    window.quit()
    if raised:
        raise raised[0]


@pytest.fixture(scope="session")
def fitted(tmp_path_factory):
    """Gives the result of a method on the lake's stations or images. Each is fitted only once."""
    from in_qgis import LAKE, measurements, write_images

    from shorefield.engine.io.gis import Features
    from shorefield.engine.io.writing.staging import Destination
    from shorefield.engine.pipeline.methods import METHODS
    from shorefield.engine.pipeline.run import run
    from shorefield.plugin.overlays import write_overlays
    from shorefield.plugin.qgis_gis import QgisGis

    @cache
    def fit(method, kind="points"):
        folder, gis = tmp_path_factory.mktemp(method), QgisGis()
        degrees = gis.crs("EPSG:4326")
        if kind == "points":
            columns = dict(
                zip(["station", "lon", "lat", "date", "temperature"], zip(*measurements()))
            )
            data = Features("stations", [], columns, degrees)
        else:
            data = write_images(folder / "images.tif")
        lake, maps = Features("lake", [LAKE], {}, degrees), Destination.beside(folder / "maps.tif")
        options = {"nodes": 50, "units": "degC"} | (
            {"threshold": 18} if method == "quantile" else {}
        )
        return run(METHODS[method], data, lake, maps, options, gis, write_overlays)

    return fit
