"""summarize, from a saved run to its files."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
from made_up import SOUTH, UTM, WEST, gauges, read_csv, read_tif, write_csv, write_shapes, write_tif
from scipy.special import ndtr
from shapely.geometry import box

from shorefield.engine import InputError, ShorefieldWarning, predict, sli, smooth, summarize
from shorefield.engine.cli.main import main
from shorefield.engine.pipeline.summary_report import Findings

SAVED = Path(__file__).parents[1] / "methods" / "smoothing" / "saved"
pytestmark = pytest.mark.filterwarnings("ignore:The data cover these periods only in part")


def survey():
    """Four years of visits that crowd into the summers. The east warms by up to 0.5 a year."""
    rng = np.random.default_rng(0)
    dates = np.arange("2016-01-10", "2019-12-31", 14, "datetime64[D]")
    in_summer = abs((dates - dates[0]).astype(int) % 365 - 180) < 70
    dates = np.union1d(dates[in_summer], [*dates[::2], dates[-1]])
    station, date = np.indices((12, len(dates))).reshape(2, -1)
    u, v = np.array([station % 4 / 3, station // 4 / 2]) * 0.9 + 0.05
    years = (dates[date] - np.datetime64("2016-01-01")).astype(float) / 365.25
    value = 10 - 3 * np.cos(2 * np.pi * years) + 0.5 * u * years + rng.normal(0, 0.05, len(u))
    return {"x": WEST + 1e4 * u, "y": SOUTH + 1e4 * v, "time": dates[date], "value": value}


def fitted(folder, table, **options):
    folder.mkdir(exist_ok=True)
    domain = write_shapes(folder / "lake.geojson", box(0, 0, 1, 1))
    options = {"crs": UTM, "nodes": 40, "resolution": 1000, "domain": domain, **options}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("shorefield.engine.pipeline.run.fit_sections", lambda *_: ())
        return smooth(write_csv(folder / "data.csv", table), folder / "fit", **options)


def predicted(run, times, folder):
    """(times, rows, columns) at the pixels' centres, for each column of `predict`."""
    _, u, v = read_tif(run["estimate.tif"])
    table = {
        "x": np.tile(WEST + 1e4 * u.ravel(), len(times)),
        "y": np.tile(SOUTH + 1e4 * v.ravel(), len(times)),
        "time": np.repeat(times, u.size),
    }
    found = predict(run, write_csv(folder / "rows.csv", table))
    return {name: column.reshape(len(times), *u.shape) for name, column in found.items()}


def numbers(path, column, region="domain"):
    table = read_csv(path)
    return np.array([float(c) for c, r in zip(table[column], table["region"]) if r == region])


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr(Findings, "sections", lambda _: ())


@pytest.fixture(scope="module")
def years(tmp_path_factory):
    return fitted(tmp_path_factory.mktemp("years"), survey(), step="1 year", units="°C")


@pytest.fixture(scope="module")
def yearly(years, tmp_path_factory):
    folder = tmp_path_factory.mktemp("yearly")
    shapes = box(0.5, 0, 2, 1), box(0.11, 0.11, 0.12, 0.13), box(3, 3, 4, 4)
    regions = write_shapes(folder / "bays.geojson", *shapes)
    layer = json.loads(regions.read_text())
    for feature, name in zip(layer["features"], ["<b>East $", "=intake", "far"]):
        feature["properties"]["name"] = name
    regions.write_text(json.dumps(layer))
    with pytest.warns(ShorefieldWarning, match="outside the mapped area are left out: 'far'"):
        return summarize(years, folder / "out", trend=True, threshold=12, regions=regions)


def test_means_are_those_of_daily_predictions_and_not_of_the_visits(years, yearly, tmp_path):
    days = np.arange("2017-01-01", "2018-01-01", dtype="datetime64[D]")
    means, u, _ = read_tif(yearly["mean.tif"])
    np.testing.assert_allclose(
        means[1], predicted(years, days, tmp_path)["estimate"].mean(0), atol=0.01
    )
    np.testing.assert_allclose(means[1], 10 + 0.75 * u, atol=0.1)
    assert survey()["value"].mean() > means.mean() + 0.4
    with rasterio.open(yearly["mean_std_error.tif"]) as file:
        assert file.descriptions == ("2016", "2017", "2018", "2019")


def test_anomalies_depart_from_the_usual(yearly):
    means = read_tif(yearly["mean.tif"])[0]
    np.testing.assert_allclose(read_tif(yearly["anomaly.tif"])[0], means - means.mean(0), atol=0.01)


def test_the_trend_is_found_and_is_clear_where_it_is_large(yearly):
    [trend], u, _ = read_tif(yearly["trend.tif"])
    [error], [unclear] = (read_tif(yearly[f"trend_{n}.tif"])[0] for n in ("std_error", "unclear"))
    np.testing.assert_allclose(trend, 0.5 * u, atol=0.04)
    np.testing.assert_array_equal(unclear == 1, np.abs(trend) <= 1.96 * error)
    assert np.isnan(unclear[u > 0.5]).all()
    assert numbers(yearly["trends.csv"], "trend", "<b>East $") == pytest.approx(
        trend[u > 0.5].mean()
    )
    assert yearly.summary["trend"]["lower"] < 0.25 < yearly.summary["trend"]["upper"]


def test_regions_have_the_means_and_areas_of_their_pixels(yearly):
    (means, u, _), counts = read_tif(yearly["mean.tif"]), read_tif(yearly["dates_above.tif"])[0]
    table, east = yearly["regions.csv"], "<b>East $"
    np.testing.assert_allclose(numbers(table, "mean", east), means[:, u > 0.5].mean(1), rtol=1e-6)
    np.testing.assert_allclose(numbers(table, "dates_above"), counts.mean((1, 2)), atol=1e-3)
    np.testing.assert_allclose(numbers(table, "area", east), 50)
    by_date = numbers(yearly["dates.csv"], "area_above", east)
    assert by_date.sum() == pytest.approx(counts[:, u > 0.5].sum(), rel=1e-4)
    assert (by_date.min(), by_date.max()) == (0, 50)


def test_a_region_smaller_than_a_pixel_has_its_own_area_and_error(yearly):
    table, intake = yearly["regions.csv"], "'=intake"
    np.testing.assert_allclose(numbers(table, "area", intake), 0.02)
    np.testing.assert_allclose(
        numbers(table, "mean", intake), 10 + 0.0575 * np.arange(0.5, 4), atol=0.1
    )
    errors = read_tif(yearly["mean_std_error.tif"])[0][:, 8, 1]
    np.testing.assert_allclose(numbers(table, "std_error", intake), errors, rtol=0.3)


def test_the_report_has_each_region_and_keeps_its_name_as_text(yearly):
    page = yearly["report.html"].read_text(encoding="utf-8")
    assert "&lt;b&gt;East $, with 95% intervals" in page
    assert "<b>" not in page
    assert "a clear rise" in page
    assert page.count("<img") == 1 + 1 + 3


def test_the_command_writes_the_same_numbers_each_time(years, quick, tmp_path):
    fit = str(years["model.npz"].parent)
    for out in "ab":
        flags = ["--seasons", "summer=Jun-Sep", "--threshold", "12", "--start", "2019"]
        assert main(["summarize", fit, "--out", str(tmp_path / out), *flags]) == 0
    first, second = (read_csv(tmp_path / out / "regions.csv") for out in "ab")
    assert first == second
    assert [first[c] for c in ("period", "start", "end")] == [
        ["2019 summer"],
        ["2019-06-01"],
        ["2019-09-30"],
    ]


def test_maps_by_step_are_said_to_be_moments(years):
    assert any("one moment" in note and "summarize" in note for note in years.summary["notes"])


@pytest.mark.parametrize("options", [{"window": 20}, {"transform": "log", "model": "classic"}])
def test_daily_data_give_the_means_and_chances_of_their_days(quick, tmp_path, options):
    run = fitted(tmp_path, gauges(stations=10, days=70), **options)
    found = summarize(run, threshold=11)
    days = predicted(run, np.arange("2020-02", "2020-03", dtype="datetime64[D]"), tmp_path)
    assert [p["partial"] for p in found.summary["periods"]] == [0, 0, 1]
    np.testing.assert_allclose(
        read_tif(found["mean.tif"])[0][1], days["estimate"].mean(0), rtol=1e-6
    )
    chances = ndtr((days["estimate"] - 11) / days["std_error"])
    np.testing.assert_allclose(read_tif(found["dates_above.tif"])[0][1], chances.sum(0), atol=1.0)
    error = read_tif(found["mean_std_error.tif"])[0][1]
    assert (error > np.sqrt(np.sum(days["std_error"] ** 2, axis=0)) / 29).all()


def test_rasters_keep_their_grid_though_the_model_has_moved(quick, no_pictures, tmp_path):
    rng = np.random.default_rng(0)
    bands = 5 + np.arange(4.0)[:, None, None] + rng.normal(0, 0.1, (4, 12, 15))
    bands[1, :5] = np.nan
    cube = write_tif(tmp_path / "cube.tif", bands, [f"2020-03-0{day}" for day in "1234"])
    shutil.copy(smooth(cube, tmp_path / "fit", nodes=40)["model.npz"], tmp_path / "shared.npz")
    found = summarize(tmp_path / "shared.npz", by="all", threshold=6.5)
    np.testing.assert_allclose(read_tif(found["mean.tif"])[0], np.full((1, 12, 15), 6.5), atol=0.25)
    np.testing.assert_allclose(numbers(found["dates.csv"], "area_above"), [0, 0, 100, 100], atol=3)


@pytest.mark.parametrize("name", ["adaptive", "cycle", "windows", "drift"])
def test_a_model_of_an_earlier_format_gives_its_means_and_says_what_it_lacks(quick, name):
    with pytest.warns(ShorefieldWarning, match="earlier version.*Fit it again"):
        found = summarize(SAVED / f"{name}.npz", by="all")
    [mean], [error] = (numbers(found["regions.csv"], column) for column in ("mean", "std_error"))
    with np.load(SAVED / f"{name}.npz") as saved:
        values = saved["measurements.value"]
    assert abs(mean - values.mean()) < 0.5 * values.std()
    assert 0 < error < values.std()


def test_a_threshold_beyond_the_data_is_warned_of(years, quick):
    with pytest.warns(ShorefieldWarning, match=r"290 lies above the range of the data, 6.*°C"):
        found = summarize(years, threshold=290, end="2016-03-31")
    assert numbers(found["regions.csv"], "area_above_upper").max() == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trend": True, "start": "2017-06"}, r"needs three years of data.* span 2\.6 years"),
        ({"start": "2021"}, "No data lie from --start to --end. They run from 2016-01-10"),
        ({"seasons": "JJA", "by": "year"}, "Leave out --by year"),
        ({"seasons": "JJA", "end": "2016-04"}, "No date of the data lies in the --seasons"),
        ({"step": "1 month"}, "periods are set by --by"),
        ({"resolution": -1}, "must be more than 0"),
    ],
)
def test_what_cannot_be_answered_is_refused(years, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        summarize(years, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_period_shorter_than_the_step_is_refused(tmp_path):
    table = gauges(stations=6, days=8)
    days = np.array(table["time"], "datetime64[D]")
    run = fitted(tmp_path, {**table, "time": days + 90 * (days - days.min())}, model="classic")
    with pytest.raises(InputError, match=r"shorter than the data's step of about 3 months.*season"):
        summarize(run, by="month")


def test_monthly_means_that_are_dated_the_first_stay_in_their_months(quick, tmp_path):
    table = gauges(stations=8, days=6)
    month = (np.array(table["time"], "datetime64[D]") - np.datetime64("2020-01-01")).astype(int)
    firsts = (np.datetime64("2020-01") + month).astype("datetime64[D]")
    run = fitted(tmp_path, {**table, "time": firsts, "value": table["value"] / 100 + month})
    as_moments, as_months = (summarize(run, composites=each) for each in (False, True))
    assert any("add --composites" in note for note in as_moments.summary["notes"])
    for found, first in (as_moments, 1.6), (as_months, 1.1):
        np.testing.assert_allclose(
            numbers(found["regions.csv"], "mean")[1:5], first + np.arange(4), atol=0.06
        )


def test_a_covariate_raster_is_in_the_means(quick, tmp_path):
    table, depth = gauges(stations=30, days=4), np.random.default_rng(0).normal(size=(1, 10, 10))
    raster = write_tif(tmp_path / "depth.tif", depth)
    rows, columns = (
        ((SOUTH + 1e4 - table["y"]) // 1000).astype(int),
        ((table["x"] - WEST) // 1000).astype(int),
    )
    table["value"] += depth[0, rows, columns]
    run = fitted(tmp_path, table, covariate_rasters=[raster], model="classic")
    means = read_tif(summarize(run, tmp_path / "out", by="all")["mean.tif"])[0]
    np.testing.assert_allclose(means[0], read_tif(run["estimate.tif"])[0].mean(0), rtol=1e-6)
    assert np.corrcoef(means.ravel(), depth.ravel())[0, 1] > 0.5


def test_a_single_map_has_a_mean_and_an_area_but_no_periods(quick, tmp_path):
    table = gauges(stations=30, days=1)
    run = fitted(tmp_path, {name: table[name] for name in ("x", "y", "value")})
    found = summarize(run, threshold=10.5)
    np.testing.assert_array_equal(read_tif(found["mean.tif"])[0], read_tif(run["estimate.tif"])[0])
    assert numbers(found["regions.csv"], "area_above") == pytest.approx(50, abs=4)
    with pytest.raises(InputError, match="no calendar dates, so there are no means by year"):
        summarize(run, by="year")


def test_the_fit_is_never_written_over(years):
    with pytest.raises(InputError, match="Choose another --out"):
        summarize(years, years["model.npz"].parent)


def test_other_methods_are_pointed_to_smooth(no_pictures, tmp_path):
    run = sli(write_csv(tmp_path / "data.csv", gauges(8, 4)), crs=UTM, nodes=40)
    with pytest.raises(InputError, match="a model of `sli`, and summaries need one of `smooth`"):
        summarize(run)
