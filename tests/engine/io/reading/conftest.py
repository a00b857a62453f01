import numpy as np
import pytest
import rasterio

from shorefield.engine.errors import InputError
from shorefield.engine.feedback import Feedback, listening
from shorefield.engine.io.headless_gis import HeadlessGis
from shorefield.engine.io.reading import ReadOptions, read_data


class Said(Feedback):
    def __init__(self):
        self.notes = self.warnings = ""

    def note(self, message):
        self.notes += message + "\n"

    def warn(self, message):
        self.warnings += message + "\n"


@pytest.fixture(autouse=True)
def said():
    with listening(feedback := Said()):
        yield feedback


@pytest.fixture
def gis():
    return HeadlessGis()


@pytest.fixture
def saved(tmp_path):
    def save(content, name="data.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.fixture
def read(saved, gis):
    """Read a source, or text or bytes as the content of a CSV file."""

    def read(source, **options):
        path = saved(source) if isinstance(source, (str, bytes)) else source
        return read_data(path, ReadOptions(**options), gis)

    return read


@pytest.fixture
def refusal(read):
    def message(source, **options):
        with pytest.raises(InputError) as caught:
            data = read(source, **options)
            if hasattr(data, "grid"):
                data.read(0)
        return str(caught.value)

    return message


@pytest.fixture
def cube():
    return lambda frames: np.array([frames.read(i) for i in range(len(frames.times))])


@pytest.fixture
def tif(tmp_path):
    """Write a GeoTIFF whose pixels are `size` wide, from `corner` to the south-east."""

    def write(name, values, *, corner=(10, 50), size=0.5, crs="EPSG:4326", nodata=None, **facts):
        bands = np.reshape(values, (-1, *np.shape(values)[-2:]))
        profile = dict(zip(("count", "height", "width"), bands.shape), crs=crs, nodata=nodata)
        place = rasterio.Affine(size, 0, corner[0], 0, -size, corner[1])
        path = tmp_path / name
        with rasterio.open(path, "w", "GTiff", dtype=bands.dtype, transform=place, **profile) as f:
            f.write(bands)
            for band, tags in facts.pop("tags", {}).items():
                f.update_tags(band, **tags)
            for fact, setting in facts.items():
                setattr(f, fact, setting)
        return path

    return write
