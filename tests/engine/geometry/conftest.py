import sys

import pytest

from shorefield.engine.feedback import Feedback, listening
from shorefield.engine.geometry.domain import domain_from_polygons
from shorefield.engine.io.headless_gis import HeadlessGis


class Messages(Feedback):
    def __init__(self):
        self.notes, self.warnings = [], []

    def note(self, message):
        self.notes.append(message)

    def warn(self, message):
        self.warnings.append(message)


@pytest.fixture(autouse=True)
def messages():
    heard = Messages()
    with listening(heard):
        yield heard


@pytest.fixture(scope="session")
def gis():
    pytest.importorskip("pyproj")
    return HeadlessGis()


@pytest.fixture(scope="session")
def read_domain(shared, gis):
    """The domain and the projection of a file among the real data."""
    pytest.importorskip("fiona")

    def read(path):
        layer = gis.read_features(shared / path)
        return domain_from_polygons(layer.geometries, layer.name, layer.crs, gis)

    return read


@pytest.fixture(params=["triangle", "scipy"])
def mesher(request, monkeypatch):
    if request.param == "triangle":
        pytest.importorskip("triangle")
    else:
        monkeypatch.setitem(sys.modules, "triangle", None)  # its import now fails
