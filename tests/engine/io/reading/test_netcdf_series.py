import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import netcdf_file

from shorefield.engine.io.dates import label_times
from shorefield.engine.io.reading.cf_time import decode_times

CUBE = np.arange(24, dtype=np.float32).reshape(2, 3, 4)
DAYS = ["2016-01-17", "2016-02-02"]
TYX = ("time", "lat", "lon")
CLEAN = {
    "time": (("time",), [16.0, 32.0], {"units": "days since 2016-01-01"}),
    "lat": (("lat",), [49.5, 48.5, 47.5], {"units": "degrees_north"}),
    "lon": (("lon",), [-9.5, -8.5, -7.5, -6.5], {"units": "degrees_east"}),
    "sst": (TYX, CUBE, {"units": "degC"}),
}
DEEP = {
    "depth": (("depth",), [0.0, 5.0], {}),
    "sst": (("time", "depth", "lat", "lon"), np.stack([-CUBE, CUBE], 1), {}),
}
SEVERAL = {"error": (TYX, -CUBE, {})}
FORMS = {
    "clean": ({}, {}),
    "ascending": (
        {"lat": (("lat",), [47.5, 48.5, 49.5], CLEAN["lat"][2]), "sst": (TYX, CUBE[:, ::-1], {})},
        {},
    ),
    "0 to 360": ({"lon": (("lon",), [350.5, 351.5, 352.5, 353.5], CLEAN["lon"][2])}, {}),
    "bare axes": ({axis: (*CLEAN[axis][:2], {}) for axis in ("lon", "lat")}, {}),
    "longitude first": ({"sst": (("time", "lon", "lat"), CUBE.transpose(0, 2, 1), {})}, {}),
    "longitude first, ascending": (
        {
            "lat": (("lat",), [47.5, 48.5, 49.5], CLEAN["lat"][2]),
            "sst": (("time", "lon", "lat"), CUBE[:, ::-1].transpose(0, 2, 1), {}),
        },
        {},
    ),
    "time last": ({"sst": (("lat", "lon", "time"), CUBE.transpose(1, 2, 0), {})}, {}),
    "packed": (
        {"sst": (TYX, np.int16(CUBE * 100 - 500), {"scale_factor": 0.01, "add_offset": 5.0})},
        {},
    ),
    "several variables": (SEVERAL, {"value": "SST"}),
    "extra dimension": (DEEP, {"select": "depth=5"}),
    "no leap": (
        {
            "time": (
                ("time",),
                [1476.0, 1492.0],
                {"units": "days since 2012-1-1", "calendar": "noleap"},
            )
        },
        {},
    ),
    "360 days": (
        {
            "time": (
                ("time",),
                [376.0, 391.0],
                {"units": "days since 2015-1-1", "calendar": "360_day"},
            )
        },
        {},
    ),
}


@pytest.fixture(params=["file", "xarray"])
def dataset(request, tmp_path):
    """The clean data with some variables changed, as a file or as xarray opens it."""

    def make(changes):
        path = tmp_path / "data.nc"
        with netcdf_file(path, "w") as file:
            for name, (dimensions, values, attributes) in {**CLEAN, **changes}.items():
                for dimension, size in zip(dimensions, np.shape(values)):
                    if dimension not in file.dimensions:
                        file.createDimension(dimension, size)
                variable = file.createVariable(name, np.asarray(values).dtype, dimensions)
                variable[:] = values
                for key, setting in attributes.items():
                    setattr(variable, key, setting)
        if request.param == "file":
            return path
        real = "calendar" not in changes.get("time", CLEAN["time"])[2]
        return pytest.importorskip("xarray").load_dataset(path, decode_times=real)

    return make


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_frames(form, dataset, read, cube):
    changes, options = FORMS[form]
    frames = read(dataset(changes), **options)
    assert label_times(frames.times, frames.clock) == DAYS
    west, *rest = frames.grid.geotransform
    assert (west % 360, *rest, frames.grid.crs.epsg) == (350, 1, 0, 50, 0, -1, 4326)
    assert_allclose(cube(frames), CUBE, atol=1e-5)


def test_open_choices_are_asked_for(dataset, refusal):
    assert "Choose one with --value" in refusal(dataset(SEVERAL))
    assert "--select depth=0" in refusal(dataset(DEEP))
    assert "no variable 'ice'" in refusal(dataset({}), value="ice")


@pytest.mark.parametrize("sea", [0, 1])
def test_land_mask_tells_land_from_cloud(sea, dataset, read):
    water = np.tile([False, True, True, True], (3, 1))
    values = np.where(water, CUBE, np.float32(-5))
    values[:, 1, 1] = -5
    changes = {
        "sst": (TYX, values, {"_FillValue": np.float32(-5)}),
        "mask": (TYX[1:], np.int16(water == sea), {}),
    }
    frames = read(dataset(changes))
    assert_array_equal(frames.mask, water)
    assert_array_equal(np.isnan(frames.read(0)), values[0] == -5)


@pytest.mark.parametrize(
    ("count", "units", "calendar", "expected"),
    [
        (17_067_072, "hours since 1-1-1 00:00:0.0", "", "1948-01-01"),
        (90, "minutes since 2000-01-01T00:00:00+01:00", "gregorian", "2000-01-01T00:30:00"),
        (13, "months since 1850-01-15", "", "1851-02-15"),
        (59, "days since 2000-01-01", "365_day", "2000-03-01"),
    ],
)
def test_time_units(count, units, calendar, expected):
    assert label_times(decode_times(np.array([count], float), units, calendar), "date") == [
        expected
    ]


def test_daily_360_day_year_keeps_its_days_apart_and_within_the_year():
    days = decode_times(np.arange(361.0), "days since 2001-01-01", "360_day")
    assert_allclose(np.diff(days), 365 / 360)
    assert label_times(days[[0, -1]], "date") == ["2001-01-01", "2002-01-01"]
