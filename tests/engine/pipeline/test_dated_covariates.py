import numpy as np
import pytest
from made_up import SOUTH, UTM, WEST, gauges, read_tif, truth, write_csv, write_tif
from scipy.interpolate import RegularGridInterpolator

from shorefield.engine import InputError, ShorefieldWarning, predict, quantile, sli, smooth
from shorefield.engine.io.headless_gis import HeadlessGis
from shorefield.engine.io.reading import read_dated
from shorefield.engine.pipeline.model import SavedModel

pytestmark = pytest.mark.usefixtures("no_pictures")

DAYS = np.arange(10)
DATES = [f"2020-01-{day + 1:02}" for day in DAYS]
FIRST = float(np.datetime64(DATES[0]).astype(int))
V, U = np.meshgrid(1 - (np.arange(60) + 0.5) / 60, (np.arange(60) + 0.5) / 60, indexing="ij")


def plume(u, v, day):
    return np.sin(12 * u + 2 * day) * np.cos(9 * v - day)


def frames():
    return plume(U, V, DAYS[:, None, None])


def with_plume():
    table = gauges(stations=20)
    u, v = (table["x"] - WEST) / 1e4, (table["y"] - SOUTH) / 1e4
    table["value"] += 2 * plume(u, v, table["time"].astype("datetime64[D]").astype(int) - FIRST)
    return table


def test_a_series_is_linear_in_space_and_time_and_its_gaps_are_marked(tmp_path):
    bands = frames()
    bands[3, :5, :5] = bands[6] = np.nan
    series = read_dated(write_tif(tmp_path / "plume.tif", bands, DATES), HeadlessGis())
    u, v, day = np.random.default_rng(0).uniform([0.2, 0.1, 0], [0.9, 0.8, 5], (200, 3)).T
    expected = RegularGridInterpolator((DAYS, V[::-1, 0], U[0]), bands[:, ::-1])(np.c_[day, v, u])
    found, in_gap = series.sample(WEST + 1e4 * u, SOUTH + 1e4 * v, FIRST + day, None)
    np.testing.assert_allclose(found, expected, atol=1e-6)
    assert not in_gap.any()

    corner = np.array([WEST + 1e4 * U[4, 4]]), np.array([SOUTH + 1e4 * V[4, 4]])
    found, in_gap = series.sample(*corner, FIRST + np.c_[[2, 3, 6, 10, 11]], None)
    assert in_gap.ravel().tolist() == [False, True, True, False, False]
    assert found[1, 0] == pytest.approx(frames()[3, 4, 4], abs=0.3)
    np.testing.assert_allclose(found[2:, 0], [bands[[5, 7], 4, 4].mean(), bands[9, 4, 4], np.nan])


@pytest.mark.parametrize(
    ("method", "column"), [(smooth, "estimate"), (sli, "estimate"), (quantile, "q0.5")]
)
def test_a_dated_covariate_shapes_each_date_s_map(tmp_path, method, column):
    (folder := tmp_path / "plume").mkdir()
    for date, band in zip(DATES, frames()):
        write_tif(folder / f"plume_{date}.tif", band[None])
    data = write_csv(tmp_path / "gauges.csv", table := with_plume())
    levels = {"levels": 0.5} if method is quantile else {}
    result = method(data, tmp_path / "out", crs=UTM, nodes=40, covariate_rasters=[folder], **levels)
    maps, u, v = read_tif(result[f"{column}.tif"])
    inner, day = np.maximum(abs(u - 0.5), abs(v - 0.5)) < 0.4, DAYS[:, None, None]
    assert np.nanmean((maps - truth(u, v, day) - 2 * plume(u, v, day))[:, inner] ** 2) < 0.3**2
    assert np.abs(predict(result["model.npz"], data)[column] - table["value"]).max() < 0.4
    series = SavedModel.load(result["model.npz"]).series(
        WEST + 5e3, SOUTH + 5e3, None, HeadlessGis()
    )
    expected = truth(0.5, 0.5, DAYS) + 2 * plume(0.5, 0.5, DAYS)
    np.testing.assert_allclose(series.columns[column], expected, atol=0.4)


def test_gaps_are_counted_and_dates_beyond_the_series_are_left_out(fit_table, tmp_path):
    bands = frames()[:7]
    bands[2, :30] = np.nan
    table, raster = with_plume(), write_tif(tmp_path / "plume.tif", bands, DATES[:7])
    in_gap = np.sum((table["time"] == DATES[2]) & (table["y"] > SOUTH + 5e3))
    beyond = np.sum(table["time"] > DATES[7])
    with pytest.warns(ShorefieldWarning, match=f"without the covariate 'plume' .* {beyond} of"):
        notes = fit_table(table, covariate_rasters=[raster]).summary["notes"]
    assert any(f"'plume' has a gap at {in_gap} of" in note for note in notes)


def test_clouds_are_filled_with_the_help_of_another_series(tmp_path):
    values = truth(U, V, DAYS[:, None, None]) + 2 * frames()
    cloud = np.hypot(U - 0.2 - 0.06 * DAYS[:, None, None], V - 0.5) < 0.2
    data = write_tif(tmp_path / "seen.tif", np.where(cloud, np.nan, values), DATES)
    raster = write_tif(tmp_path / "plume.tif", frames(), DATES)
    result = smooth(data, tmp_path / "out", nodes=40, covariate_rasters=[raster])
    assert np.std((read_tif(result["filled.tif"])[0] - values)[cloud]) < 0.05


def test_data_without_dates_refuse_a_series(fit_table, tmp_path):
    table = {name: cells for name, cells in gauges(30, days=1).items() if name != "time"}
    with pytest.raises(InputError, match="'plume' has dates, and the data have none"):
        fit_table(table, covariate_rasters=[write_tif(tmp_path / "plume.tif", frames(), DATES)])
