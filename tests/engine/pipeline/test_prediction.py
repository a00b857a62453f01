import numpy as np
import pytest
from made_up import SOUTH, UTM, WEST, gauges, read_csv, read_tif, write_csv

from shorefield.engine import InputError, ShorefieldWarning, predict
from shorefield.engine.io.headless_gis import HeadlessGis
from shorefield.engine.pipeline.model import SavedModel

COLUMNS = ["estimate", "std_error", "lower", "upper", "obs_lower", "obs_upper"]


def test_predictions_are_the_maps(gauge_run, tmp_path):
    maps, u, v = read_tif(gauge_run["estimate.tif"])
    inside = np.isfinite(maps[3])
    table = {"x": WEST + 1e4 * u[inside], "y": SOUTH + 1e4 * v[inside]}
    points = write_csv(tmp_path / "ask.csv", {**table, "time": ["2020-01-04"] * inside.sum()})
    values = predict(gauge_run["model.npz"].parent, points)
    np.testing.assert_allclose(values["estimate"], maps[3][inside], 1e-6)
    np.testing.assert_allclose(
        values["std_error"], read_tif(gauge_run["std_error.tif"])[0][3][inside], 1e-5
    )


def test_every_row_and_cell_is_kept_and_empty_rows_are_explained(gauge_run, tmp_path):
    table = {
        "remark": ["fine, really", "far", "no place", "no time", "late"],
        "x": ["505000.00", "900000", "", "505000", "505000"],
        "y": ["5005000"] * 5,
        "time": ["2020-01-05"] * 3 + ["", "2090-01-01"],
    }
    with pytest.warns(ShorefieldWarning) as caught:
        predict(gauge_run["model.npz"], write_csv(tmp_path / "ask.csv", table), tmp_path / "p.csv")
    written = read_csv(tmp_path / "p.csv")
    assert list(written) == [*table, *COLUMNS]
    assert {name: written[name] for name in table} == table
    assert all(written[name][0] and written[name][1:] == [""] * 4 for name in COLUMNS)
    said = " ".join(str(warning.message) for warning in caught)
    assert said.count("1 of 5 rows") == 4
    assert all(cause in said for cause in ("outside", "no place", "no time", "time far"))


def test_a_table_with_no_usable_row_still_gets_the_columns(gauge_run, tmp_path):
    points = write_csv(tmp_path / "ask.csv", {"x": [9e5], "y": [5e6], "time": ["2020-01-05"]})
    with pytest.warns(ShorefieldWarning, match="outside"):
        assert list(predict(gauge_run["model.npz"], points)) == COLUMNS


@pytest.mark.usefixtures("no_pictures")
def test_times_are_read_in_the_zone_of_the_fit(fit_table, tmp_path):
    table = gauges()
    table["time"] = np.char.add(table["time"], " 06:00")
    result = fit_table(table, timezone="Pacific/Auckland", fitted=True)
    fitted = np.array(read_csv(result["fitted.csv"])["estimate"], float)
    np.testing.assert_allclose(predict(tmp_path / "run", tmp_path / "run.csv")["estimate"], fitted)


def test_the_points_are_never_overwritten(gauge_run, tmp_path):
    points = write_csv(tmp_path / "ask.csv", gauges())
    with pytest.raises(InputError, match="is an input"):
        predict(gauge_run["model.npz"], points, points)


def test_a_series_has_the_maps_values_and_the_nearest_stations(gauge_run):
    gis, table = HeadlessGis(), gauges()
    model = SavedModel.load(gauge_run["model.npz"].parent)
    series = model.series(table["x"][0] + 3, table["y"][0] + 4, gis.crs(UTM), gis)
    own = table["value"][table["station"] == table["station"][0]]
    np.testing.assert_allclose(series.observed_values, own, 1e-6)
    np.testing.assert_allclose(series.observed_distances, 5)
    line = series.columns[series.main]
    assert np.abs(np.interp(series.observed_times, series.times, line) - own).max() < 0.3
    assert (series.columns[series.band[0]] < line).all()
    assert model.series(0.0, 0.0, gis.crs("EPSG:4326"), gis) is None


def test_damaged_and_newer_models_are_explained(gauge_run, tmp_path):
    path, whole = tmp_path / "model.npz", gauge_run["model.npz"].read_bytes()
    with pytest.raises(InputError, match="There is no model"):
        SavedModel.load(tmp_path)
    middle = len(whole) // 2
    for content in (
        b"",
        b"text",
        whole[:middle],
        whole[:middle] + bytes(500) + whole[middle + 500 :],
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match="damaged"):
            SavedModel.load(path)
    with np.load(gauge_run["model.npz"]) as archive:
        arrays = dict(archive)
    np.savez(path, **{name: a for name, a in arrays.items() if name != "mesh.nodes"})
    with pytest.raises(InputError, match="damaged"):
        SavedModel.load(path)
    np.savez(path, **{**arrays, "format_version": 99})
    with pytest.raises(InputError, match="newer shorefield"):
        SavedModel.load(path)
