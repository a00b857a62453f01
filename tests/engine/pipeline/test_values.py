"""Bounds, limits, blunders, scales and dates beyond the data, through whole runs."""

import json
import warnings

import numpy as np
import pytest
from made_up import UTM, gauges, read_csv, read_tif, write_csv, write_tif

import shorefield.engine as engine
from shorefield.engine import InputError, ShorefieldWarning

pytestmark = pytest.mark.usefixtures("no_pictures")

TABLE = gauges()
NEAR_ZERO = {**TABLE, "value": np.maximum(TABLE["value"] - 11, 0).round(2)}


@pytest.fixture
def run(tmp_path):
    def fitted(table, method="smooth", name="run", **options):
        data = write_csv(tmp_path / f"{name}.csv", table)
        return getattr(engine, method)(data, tmp_path / name, crs=UTM, nodes=40, **options)

    return fitted


def said(result):
    return " ".join(json.loads(result["summary.json"].read_text(encoding="utf-8"))["notes"])


def lowest(result):
    fitted = read_csv(result["fitted.csv"])
    names = [name for name in fitted if name in ("estimate", "lower", "obs_lower", "q0.1")]
    return np.array([fitted[name] for name in names], float).min()


@pytest.mark.parametrize("method", ["smooth", "sli", "quantile", "fpca"])
def test_no_result_is_negative_where_no_value_is(run, method):
    bounded = run(NEAR_ZERO, method, fitted=True)
    assert lowest(bounded) == 0 and "--minimum none" in said(bounded)
    lifted = run(NEAR_ZERO, method, "lifted", fitted=True, minimum="none")
    assert lowest(lifted) < 0 and "--minimum none" not in said(lifted)


def test_a_bound_that_does_not_act_is_not_mentioned(gauge_run):
    assert "--minimum" not in said(gauge_run)


def test_the_published_model_is_not_bounded_unasked(run):
    assert lowest(run(NEAR_ZERO, model="classic", fitted=True)) < 0


def test_a_blunder_is_named_flagged_and_harmless(run):
    spoilt = {
        **TABLE,
        "value": np.where(np.arange(len(TABLE["value"])) == 40, 1234, TABLE["value"]),
    }
    with pytest.warns(
        ShorefieldWarning, match=f"1234 at {TABLE['station'][40]} on {TABLE['time'][40]}"
    ):
        result = run(spoilt, fitted=True)
    fitted = read_csv(result["fitted.csv"])
    assert np.flatnonzero(np.array(fitted["blunder"], int)).tolist() == [40]
    assert (float(fitted["value"][40]), fitted["outlier"][40]) == (1234, "1")
    assert result.summary["data"]["maximum"] == 1234
    assert np.abs(np.array(fitted["estimate"], float) - TABLE["value"]).max() < 0.4
    with pytest.warns(ShorefieldWarning, match="distort"):
        assert np.nanmax(read_tif(run(spoilt, name="raw", as_is=True)["estimate.tif"])[0]) > 20


def test_a_hot_pixel_stays_out_of_the_maps(tmp_path):
    images = np.random.default_rng(0).normal(10, 0.1, (4, 12, 12)).astype(np.float32)
    images[2, 5, 7] = 700
    data = write_tif(tmp_path / "hot.tif", images, [f"2020-01-0{day}" for day in range(1, 5)])
    with pytest.warns(ShorefieldWarning, match="700 at .* on 2020-01-03"):
        result = engine.smooth(data, tmp_path / "out", nodes=40, fitted=True)
    assert np.nanmax(read_tif(result["estimate.tif"])[0]) < 11
    fitted = read_csv(result["fitted.csv"])
    assert [float(v) for v, flag in zip(fitted["value"], fitted["blunder"]) if flag == "1"] == [700]


def test_values_under_a_limit_are_counted_and_mapped_under_it(run):
    under = TABLE["value"] < 10.8
    result = run({**TABLE, "value": np.where(under, "<10.8", TABLE["value"])}, fitted=True)
    assert f"{under.sum()} of {len(under)} values lie below a detection limit (10.8)" in said(
        result
    )
    fitted = read_csv(result["fitted.csv"])
    assert (np.array(fitted["censored"], int) == -1 * under).all()
    error = (np.array(fitted["estimate"], float) - TABLE["value"])[under]
    assert np.mean(error**2) < 0.5 * np.mean((10.8 - TABLE["value"][under]) ** 2)


def test_limits_alone_are_refused(run):
    with pytest.raises(InputError, match="none was measured"):
        run({**TABLE, "value": ["<0.5"] * len(TABLE["value"])})


def test_effects_that_multiply_are_fitted_as_logarithms(run):
    result = run({**TABLE, "value": np.exp(2 * (TABLE["value"] - 10))}, transform="auto")
    assert "The fit is to logarithms" in said(result)


def test_logarithms_take_a_few_zeros_only(run):
    few = {**TABLE, "value": np.maximum(TABLE["value"] - np.sort(TABLE["value"])[2], 0)}
    assert "count as half of the lowest values: 3" in said(run(few, transform="log"))
    with pytest.raises(InputError, match="--transform sqrt"):
        run(NEAR_ZERO, transform="log")


@pytest.mark.parametrize(
    ("method", "options"), [("smooth", {}), ("smooth", {"window": 10}), ("quantile", {})]
)
def test_dates_beyond_the_data_get_maps_that_grow_less_certain(run, method, options):
    table = gauges(days=30)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ShorefieldWarning)
        result = run(table, method, start="2019-12-29", end="2020-02-09", **options)
    if method == "smooth":
        doubt = read_tif(result["std_error.tif"])[0]
    else:
        doubt = (read_tif(result["q0.9.tif"])[0] - read_tif(result["q0.1.tif"])[0]) / 2.56
    doubt = np.nanmean(doubt, axis=(1, 2))
    assert len(doubt) == 43 and doubt[0] > doubt[2] > doubt[3] and doubt[-1] > 2 * doubt[32]
    assert doubt[-1] < 1.5 * table["value"].std()
