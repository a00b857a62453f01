import numpy as np
import pytest
from made_up import SOUTH, UTM, WEST, gauges, read_tif, rows_of, write_csv, write_tif

from shorefield.engine import InputError, predict, smooth
from shorefield.engine.pipeline.model import SavedModel


def bands(result, name="estimate.tif"):
    return read_tif(result[name])[0]


def assert_alike(windowed, whole):
    """On every date, and so at the seams too."""
    assert windowed.summary["settings"]["windows"] > 2
    assert "windows" not in whole.summary["settings"]
    change = np.sqrt(np.nanmean((bands(windowed) - bands(whole)) ** 2, axis=(1, 2)))
    assert change.max() < 0.02 * np.nanstd(bands(whole))


def test_windows_give_the_whole_fit_and_its_error_bars(lake, windowed, tmp_path):
    whole = smooth(lake, tmp_path, nodes=30)
    assert_alike(windowed, whole)
    ratio = bands(windowed, "std_error.tif") / bands(whole, "std_error.tif")
    assert np.abs(np.nanmean(ratio, axis=(1, 2)) - 1).max() < 0.1


def test_a_series_has_no_step_between_its_dates_either(windowed):
    model = SavedModel.load(windowed["model.npz"])
    times = np.linspace(model.times[0], model.times[-1], 7101)
    places = model.region.places(*model.measurements.sites[::40].T)
    estimate = model.fit.evaluate(places, times[:, None])["estimate"]
    between_dates = np.arange(1, len(times) - 1) % 100 > 0  # the common level bends at the dates
    assert np.abs(np.diff(estimate, 2, axis=0))[between_dates].max() < 1e-3


def test_predict_reads_the_windows_from_the_model(windowed, tmp_path):
    maps, u, v = read_tif(windowed["estimate.tif"])
    day = np.random.default_rng(0).permutation(len(maps))
    row, column = 2 + day % 11, 2 + day % 7
    table = {
        "x": WEST + 1e4 * u[row, column],
        "y": SOUTH + 1e4 * v[row, column],
        "time": (np.datetime64("2020-01-01") + day).astype(str),
    }
    found = predict(windowed["model.npz"], write_csv(tmp_path / "points.csv", table))
    np.testing.assert_allclose(found["estimate"], maps[day, row, column], rtol=1e-5)
    assert (found["obs_lower"] < found["lower"]).all()


def test_windows_reach_across_a_season_without_data(cloudy, write_frames, tmp_path):
    frames = cloudy.copy()
    frames[25:50] = np.nan
    data = write_frames(tmp_path / "ice.tif", frames)
    assert_alike(*(smooth(data, tmp_path / str(w), nodes=30, window=w) for w in (12, None)))


@pytest.mark.parametrize("options", [{"transform": "log"}, {"model": "classic"}])
def test_stations_with_a_covariate(tmp_path, options):
    table = gauges(days=60)
    table["wind"] = np.random.default_rng(1).normal(size=len(table["value"]))
    table["value"] = table["value"] + 0.5 * table["wind"]
    data = write_csv(tmp_path / "gauges.csv", table)
    # Without given knots, the whole fit would be that of a network.
    options = {"crs": UTM, "nodes": 30, "knots": 60, "covariates": "wind", **options}
    windowed, whole = (smooth(data, tmp_path / str(w), window=w, **options) for w in (15, None))
    assert_alike(windowed, whole)
    at_stations = [predict(run["model.npz"], data)["estimate"] for run in (windowed, whole)]
    assert np.abs(np.subtract(*at_stations)).max() < 0.1


def test_stations_drift_through_all_the_series_and_not_the_sample_alone(tmp_path, monkeypatch):
    table = gauges(days=400)
    day = (table["time"].astype("datetime64[D]") - np.datetime64("2020-01-01")).astype(int)
    phase = np.unique(table["station"], return_inverse=True)[1]
    table["value"] = table["value"] + np.sin(day / (8 + phase) + phase)
    lost = (day // 4 + 3 * phase) % 10 == 0
    data = write_csv(tmp_path / "gauges.csv", rows_of(table, ~lost))
    outages = write_csv(tmp_path / "outages.csv", rows_of(table, lost))
    whole = smooth(data, tmp_path / "whole", crs=UTM, nodes=30)
    monkeypatch.setattr("shorefield.engine.methods.windows.schedule._SAMPLE_KNOTS", (120, 120))
    monkeypatch.setattr("shorefield.engine.methods.windows.site_effects._STRETCH", 100)
    windowed = smooth(data, tmp_path / "windowed", crs=UTM, nodes=30, window=120)
    assert windowed.summary["settings"]["windows"] > 2
    for run in whole, windowed:
        assert np.std(predict(run["model.npz"], outages)["estimate"] - table["value"][lost]) < 0.15


def test_a_large_series_is_streamed_unasked_with_pictures(
    lake, cloudy, windowed, tmp_path, monkeypatch
):
    monkeypatch.setattr("shorefield.engine.pipeline.pixels._HELD", 4000)
    monkeypatch.setattr("shorefield.engine.methods.windows.series._BLOCK", 1000)
    monkeypatch.setattr("shorefield.engine.methods.windows.schedule._SAMPLE_KNOTS", (30, 30))
    streamed = smooth(lake, tmp_path / "out", nodes=30)
    assert streamed.summary["settings"]["windows"] == 2
    assert streamed.summary["data"] == windowed.summary["data"]
    assert not streamed.summary["warnings"]
    assert np.nanstd(bands(streamed) - bands(windowed)) < 0.1 * np.nanstd(bands(windowed))
    assert (
        len(SavedModel.load(streamed["model.npz"]).measurements.value) == np.isfinite(cloudy).sum()
    )


def test_a_streamed_series_takes_a_covariate_raster(lake, tmp_path, monkeypatch):
    depth = np.random.default_rng(0).normal(size=(1, 16, 16))
    options = {"nodes": 30, "covariate_rasters": [write_tif(tmp_path / "depth.tif", depth)]}
    held = smooth(lake, tmp_path / "held", **options)
    monkeypatch.setattr("shorefield.engine.pipeline.pixels._HELD", 4000)
    np.testing.assert_array_equal(bands(smooth(lake, tmp_path / "out", **options)), bands(held))


def test_a_window_must_hold_some_dates(lake, tmp_path):
    with pytest.raises(InputError, match="--window must be 10 or more"):
        smooth(lake, tmp_path, window=3)
