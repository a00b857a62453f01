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


@pytest.fixture
def nc(tmp_path):
    """Write a NetCDF-4 file of variables given as (dimensions, values, attributes)."""
    import netCDF4

    def write(variables, name="data.nc", **tags):
        with netCDF4.Dataset(tmp_path / name, "w") as file:
            file.setncatts(tags)
            for key, (dimensions, values, attributes) in variables.items():
                values = np.asarray(values)
                for dimension, size in zip(dimensions.split(), values.shape):
                    if dimension not in file.dimensions:
                        file.createDimension(dimension, size)
                text = values.dtype.kind == "U"
                variable = file.createVariable(
                    key, str if text else values.dtype, dimensions.split()
                )
                variable[...] = values.astype(object) if text else values
                variable.setncatts(attributes)
        return tmp_path / name

    return write


@pytest.fixture
def network():
    """The text of a table of 6 stations on 10 days, with a row for each of the `kinds`.

    A kind is the row's further cells, and a function that turns a temperature into its value.
    """

    def table(header, *kinds):
        rng = np.random.default_rng(0)
        rows = [
            f"{8 + s / 10},{47 + s % 3 / 10},2020-01-{d + 1:02},"
            f"{value(15 + s + 3 * np.sin(d) + rng.normal(0, 0.3), s, d):.5g},{cells}"
            for s in range(6)
            for d in range(10)
            for cells, value in kinds
        ]
        return "\n".join([f"lon,lat,date,value,{header}", *rows])

    return table
