"""Large maps keep the digits that their errors justify, and are written whole or not at all."""

import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up import UTM, gauges, read_tif, truth, write_csv, write_tif
from scipy.io import netcdf_file

from shorefield import Cancelled, smooth
from shorefield.engine.io.headless_gis import HeadlessGis
from shorefield.engine.options import Settings
from shorefield.engine.pipeline.grid import choose_grid
from shorefield.engine.pipeline.maps import to_justified_digits
from shorefield.engine.pipeline.options import DATA_OPTIONS
from shorefield.engine.pipeline.preparation import prepare
from shorefield.engine.pipeline.statistics import BandStatistics

SIZES = st.floats(-12, 12).map(lambda power: 10**power)


@given(SIZES, SIZES, st.sampled_from([0, 1, -300]))
def test_rounding_is_small_beside_the_error_the_value_and_the_spread(spread, noise, offset):
    rng = np.random.default_rng(0)
    value = (spread * rng.normal(offset, 1, (3, 500))).astype("f4")
    error = (noise * rng.lognormal(0, 2, value.shape)).astype("f4")
    value[0, :3], error[0, 2:5] = (0, np.nan, 0), (0, 0, np.nan)
    roles = {"estimate": "value", "std_error": "uncertainty"}
    found = to_justified_digits({"estimate": value, "std_error": error}, roles, spread)
    allowed = np.fmin(np.minimum(np.abs(value), spread) / 512, error / 128)
    assert not (np.abs(found["estimate"] - value) > allowed + np.abs(np.spacing(value))).any()
    np.testing.assert_array_equal(np.isnan(found["estimate"]), np.isnan(value))
    np.testing.assert_allclose(found["std_error"], error, rtol=1 / 256)


@given(SIZES)
def test_rounded_quantiles_neither_cross_nor_pass_a_bound(spread):
    levels = np.random.default_rng(0).normal([[[1.0]], [[0]]], [[[1]], [[1e-4]]], (2, 2, 5000))
    low, high = (spread * np.clip(np.cumsum(np.abs(levels), axis=0), 0.3, 2.7)).astype("f4")
    found = to_justified_digits({"a": low, "b": high}, {"a": "value", "b": "value"}, spread)
    assert (found["a"] <= found["b"]).all()
    assert low.min() <= found["a"].min() < found["b"].max() <= high.max()
    assert np.median(found["a"].view("i4") % 256) == 0  # the last byte is empty


@pytest.mark.filterwarnings("ignore::shorefield.ShorefieldWarning")
def test_rounded_maps_are_smaller_and_leave_the_observations(tmp_path, monkeypatch, no_pictures):
    day, v, u = np.indices((4, 40, 40))
    rng = np.random.default_rng(0)
    seen = truth(u / 40, v / 40, day) + rng.normal(0, 0.5, day.shape)
    seen[np.hypot(u - 10 * day, v - 20) < 9] = np.nan
    images = write_tif(tmp_path / "in.tif", seen, [f"2020-01-0{k}" for k in range(1, 5)])
    fixed = {"nodes": 30, "model": "classic", "lambda_space": 1e5, "lambda_time": 1e-4}
    exact = smooth(images, **fixed)
    monkeypatch.setattr("shorefield.engine.pipeline.maps._LARGE", 0)
    monkeypatch.setattr("shorefield.engine.pipeline.grid._BLOCK", 5000)
    short = smooth(images, format="netcdf", **fixed)
    estimate, filled = (read_tif(short[name])[0] for name in ("estimate.tif", "filled.tif"))
    moved = np.abs(estimate - read_tif(exact["estimate.tif"])[0])
    assert 0 < np.nanmax(moved / read_tif(exact["std_error.tif"])[0]) <= 1 / 128
    np.testing.assert_array_equal(filled, np.where(np.isnan(seen), estimate, seen))
    with netcdf_file(short["maps.nc"], mmap=False) as file:
        np.testing.assert_array_equal(file.variables["estimate"][:], estimate)
    assert short["std_error.tif"].stat().st_size < 0.6 * exact["std_error.tif"].stat().st_size


def test_statistics_are_those_of_each_band():
    values = np.random.default_rng(0).lognormal(size=(3, 600))
    values[1, ::3], values[2] = np.nan, np.nan
    *found, empty = BandStatistics.from_bands(values, 3)
    assert empty is None
    for band, row in zip(found, values):
        ranked = band.minimum, band.low, band.median, band.high, band.maximum
        shares = np.searchsorted(np.sort(row), ranked) / (np.isfinite(row).sum() - 1)
        assert shares == pytest.approx([0, 0.02, 0.5, 0.98, 1], abs=0.003)
        assert band.mean == pytest.approx(np.nanmean(row))


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the size of files")
def test_a_raster_that_the_disk_cuts_short_is_an_error(tmp_path):
    script = """
import os, resource, signal, numpy as np
from shorefield.engine.geometry.grid import Grid
from shorefield.engine.io.headless_gis import HeadlessGis
from pathlib import Path

def write():
    grid = Grid(300, 300, (0, 1, 0, 0, 0, -1), None)
    with HeadlessGis().create_raster(Path("a.tif"), grid, list("abc"), "f4") as write:
        write(0, np.random.default_rng(0).random((3, 300, 300)))

write()
size = os.path.getsize("a.tif")
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
for room in size - 1, size - 5000, size // 2, 100:
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    try:
        write()
    except OSError as error:
        print("disk full" in str(error))
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.stdout.split() == [b"True"] * 4, done.stderr


def test_thousands_of_maps_are_announced_before_the_fit(tmp_path, monkeypatch, caplog):
    def stop(*_):
        raise Cancelled

    monkeypatch.setattr("shorefield.engine.pipeline.methods.smooth.Smooth.fit", stop)
    table = write_csv(tmp_path / "gauges.csv", gauges(days=101))
    for step in "1 day", "1 hour":
        with caplog.at_level("INFO", "shorefield"), pytest.raises(Cancelled):
            smooth(table, crs=UTM, nodes=30, step=step)
    [notice] = [message for message in caplog.messages if "There will be" in message]
    assert re.search(r"2,401 maps .* roughly \d0 MB .* --step to '6 hours'", notice)


def test_thousands_of_maps_of_one_buoy_are_coarse(tmp_path):
    table = write_csv(tmp_path / "buoy.csv", gauges(stations=1))
    prepared = prepare(table, None, Settings(DATA_OPTIONS, {"crs": UTM}), HeadlessGis())
    few, many, asked = (
        choose_grid(prepared, *each) for each in ((None, 10), (None, 5000), (10, 5000))
    )
    assert 20 <= many.columns <= 35 < 100 <= few.columns < asked.columns
