import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import expon, norm
from squares import rmse, scattered, square, table, wave

from shorefield.engine import (
    InputError,
    Observations,
    Operator,
    QuantileRegression,
    ShorefieldWarning,
)
from shorefield.engine.places import Places
from shorefield.engine.selection.distribution import Distribution

MESH = square(4)
LEVELS = np.array([0.1, 0.5, 0.9, 0.99])
SITES = np.random.default_rng(5).random((30, 2))
X, Y, T = table(SITES, np.linspace(0, 1, 12))
PROBES = np.random.default_rng(6).random((3, 400))

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore:Too few data"),
]


def fitted(value, levels=LEVELS, **options):
    return QuantileRegression(MESH, levels, knots=4, **options).fit(Observations(X, Y, T, value))


def noisy(seed=0):
    return wave(X, Y, T) + np.random.default_rng(seed).normal(0, 0.2, len(X))


def scale(x):
    return 0.1 + 0.4 * x


@pytest.fixture(scope="module")
def skewed():
    """Exponential noise, five times as large in the east as in the west."""
    data = scattered(count=6000, noise=0.0)
    noise = scale(data.x) * np.random.default_rng(1).exponential(size=len(data))
    return QuantileRegression(MESH, LEVELS, knots=4).fit(data.with_values(data.value + noise))


def test_the_levels_follow_a_skewed_noise_of_uneven_size(skewed):
    x, y, t = PROBES
    shares = expon.cdf((skewed.predict(x, y, t) - wave(x, y, t)) / scale(x))
    for side in x < 0.5, x >= 0.5:
        assert (np.abs(shares[:, side].mean(axis=1) - LEVELS) < [0.05, 0.05, 0.03, 0.008]).all()


def test_the_chance_of_exceeding_is_near_the_true_one(skewed):
    x, y, t = PROBES
    truth = expon.sf((1.2 - wave(x, y, t)) / scale(x))
    assert rmse(skewed.exceedance(x, y, t, 1.2), truth) < 0.06


def test_the_chance_of_exceeding_agrees_with_the_maps_and_falls_with_the_limit(skewed):
    point = 0.3, 0.6, 0.5
    chances = [skewed.exceedance(*point, limit) for limit in skewed.predict(*point)]
    assert chances == pytest.approx(1 - LEVELS, abs=1e-6)
    falling = np.array([skewed.exceedance(*PROBES, limit) for limit in np.linspace(-3, 15, 40)])
    assert (np.diff(falling, axis=0) <= 0).all()
    assert (falling[0].min(), falling[-1].max()) == pytest.approx((1, 0), abs=1e-4)


def test_nothing_is_said_off_the_mesh_or_off_the_dates(skewed):
    points = [2.0, 0.5, 0.5], 0.5, [0.5, 9.0, np.nan]
    assert np.isnan(skewed.predict(*points)).all()
    assert np.isnan(skewed.exceedance(*points, 1.0)).all()


def test_the_levels_hold_in_outages_where_they_lie_further_apart():
    rng = np.random.default_rng(0)
    x, y, t = table(SITES, np.arange(120.0))
    value = rng.normal(size=(30, 120)).cumsum(axis=1).ravel() + rng.normal(0, 0.3, len(t))
    lost = np.repeat(rng.random(len(t) // 8) < 0.2, 8)
    data = Observations(x, y, t, np.where(lost, np.nan, value))
    low, high = QuantileRegression(square(7), (0.1, 0.9)).fit(data).predict(x, y, t)
    # The errors in one outage are alike, so the outages are what is counted.
    doubt = np.sqrt(0.8 * 0.2 / (lost.sum() / 8))
    assert np.mean(((low < value) & (value < high))[lost]) == pytest.approx(0.8, abs=2 * doubt)
    assert np.mean((high - low)[lost]) > 1.2 * np.mean((high - low)[~lost])


def test_a_covariate_that_widens_the_noise_has_an_effect_for_each_level():
    data, rng = scattered(count=5000, noise=0.0), np.random.default_rng(3)
    covariate = rng.random(len(data))
    value = data.value + covariate + (0.1 + 0.5 * covariate) * rng.normal(size=len(data))
    fit = QuantileRegression(MESH, LEVELS, knots=4).fit(
        Observations(data.x, data.y, data.t, value, covariate)
    )
    assert (np.abs(fit.beta[:, 0] - 1 - 0.5 * norm.ppf(LEVELS)) < 3 * fit.std_error[:, 0]).all()
    assert fit.std_error.max() < 0.1
    wild = Places(*PROBES[:2], covariates=np.linspace(-50, 50, 400)[:, None])
    assert (np.diff(list(fit.evaluate(wild, PROBES[2]).values()), axis=0) >= 0).all()


@settings(max_examples=12)
@given(
    levels=st.lists(st.floats(0.001, 0.999), min_size=2, max_size=3),
    count=st.sampled_from([1, 2, 5, 30, 200]),
    noise=st.sampled_from(["standard_cauchy", "standard_exponential", "standard_normal"]),
    digits=st.sampled_from([0, 6]),
    options=st.sampled_from([{}, {"model": "classic", "lambda_space": 1e-5, "lambda_time": 1e-5}]),
)
def test_any_few_values_give_finite_maps_in_order(levels, count, noise, digits, options):
    rng = np.random.default_rng(count)
    data = Observations(*rng.random((3, count)), getattr(rng, noise)(count).round(digits))
    fit = QuantileRegression(square(2), levels, knots=[0, 1], **options).fit(data)
    maps = fit.predict(*PROBES)
    assert np.isfinite(maps).all()
    assert (np.diff(maps, axis=0) >= 0).all()


def test_the_levels_hardly_cross_before_they_are_sorted():
    rng = np.random.default_rng(0)
    x, y, t = rng.random((3, 3000))
    data = Observations(x, y, t, x + (0.2 + y) * rng.standard_exponential(3000))
    fit = QuantileRegression(square(4), (0.1, 0.3, 0.5, 0.7, 0.9), knots=[0, 1]).fit(data)
    assert np.mean(np.diff(fit.parts.fields, axis=0) < 0) < 0.01


@pytest.mark.parametrize("model", ["adaptive", "classic"])
@pytest.mark.parametrize("constant", [0.0, 7.3])
def test_constant_values_give_constant_maps(constant, model):
    fit = fitted(np.full(len(X), constant), 0.9, model=model)
    assert (fit.predict(*PROBES) == constant).all()
    assert (fit.exceedance(*PROBES, constant) == 0).all()
    assert (fit.exceedance(*PROBES, constant - 1e-6) == 1).all()


@pytest.mark.parametrize("wet", [0.3, 0.04])
def test_dry_days_give_levels_of_zero(wet):
    rng = np.random.default_rng(1)
    rain = (rng.random(3000) < wet) * rng.exponential(5, 3000)
    data = scattered(count=3000).with_values(rain)
    fit = QuantileRegression(square(2), (0.5, 0.99), knots=2).fit(data)
    maps = fit.predict(*PROBES)
    assert maps.min() == 0
    assert maps[0].max() == 0
    assert maps[1].mean() == pytest.approx(5 * np.log(wet / 0.01), rel=0.5)
    assert fit.exceedance(*PROBES, 2.0).mean() == pytest.approx(wet * np.exp(-0.4), rel=0.4)
    assert fit.exceedance(*PROBES, 0.0).mean() == pytest.approx(wet, abs=0.1)


def test_a_wild_value_hardly_moves_the_maps():
    value = noisy()
    clean = fitted(value, 0.9).predict(X, Y, T)
    value[100] = 99999
    assert rmse(fitted(value, 0.9).predict(X, Y, T), clean) < 0.06


def test_units_do_not_matter_and_a_transform_is_undone():
    plain = fitted(noisy(), 0.9)
    maps = plain.predict(*PROBES)
    assert rmse((fitted(1e6 * noisy() + 3e8, 0.9).predict(*PROBES) - 3e8) / 1e6, maps) < 0.01
    logged = fitted(np.exp(noisy()), 0.9, transform="log")
    assert rmse(np.log(logged.predict(*PROBES)), maps) < 0.01
    assert rmse(logged.exceedance(*PROBES, np.e), plain.exceedance(*PROBES, 1.0)) < 0.01
    assert (logged.exceedance(*PROBES, 0.0) == 1).all()


def polluted(**options):
    """Stations that each multiply the day's level. Gives the fit, and its error in an outage."""
    rng, (x, y, t) = np.random.default_rng(2), table(SITES, np.arange(40.0))
    site = np.unique(x, return_inverse=True)[1]
    median = rng.lognormal(0, 0.5, len(SITES))[site] * rng.lognormal(0, 0.6, 40)[t.astype(int)]
    value, lost = median * rng.lognormal(0, 0.1, len(t)), (site + t // 4) % 5 == 0
    data = Observations(x, y, t, np.where(lost, np.nan, value))
    fit = QuantileRegression(MESH, 0.5, **options).fit(data)
    return fit, np.abs(fit.predict(x, y, t)[0] - median)[lost].mean()


def test_effects_that_multiply_are_fitted_by_their_roots():
    (default, error), (plain, plain_error) = polluted(), polluted(transform=None)
    assert (default.transform.name, plain.transform.name) == ("sqrt", "none")
    assert any("Square roots" in line for line in default.summary()["decisions"])
    assert error < 0.9 * plain_error


def test_roots_are_not_taken_for_skewed_noise_or_by_the_published_model():
    value = 1 + wave(X, Y, T) + np.random.default_rng(0).exponential(size=len(X))
    assert fitted(value - value.min(), 0.5).transform.name == "none"
    assert polluted(model="classic")[0].transform.name == "none"


def test_one_date_gives_one_map():
    data = scattered(lambda x, y, t: x, count=400)
    fit = QuantileRegression(MESH, 0.9).fit(Observations(data.x, data.y, 0.0, data.value))
    assert rmse(fit.predict(*PROBES[:2], 0.0)[0], PROBES[0] + 0.1 * norm.ppf(0.9)) < 0.04


def test_the_operator_shapes_the_maps():
    data = scattered(lambda x, y, t: np.sin(9 * y), count=300)
    data = data.subset(data.x < 0.4)
    errors = [
        rmse(fit.predict(0.9, *PROBES[1:])[0], np.sin(9 * PROBES[1]))
        for operator in (None, Operator(diffusion=[[30, 0], [0, 1 / 30]]))
        for fit in [QuantileRegression(square(8), 0.5, knots=2, operator=operator).fit(data)]
    ]
    assert errors[1] < errors[0] / 2


def test_tails_reach_beyond_the_sample():
    samples = np.random.default_rng(0).exponential(size=(50, 300))
    found = [Distribution.from_errors(sample).quantile(0.999) for sample in samples]
    assert np.mean(found) == pytest.approx(expon.ppf(0.999), rel=0.1)


def test_only_levels_with_too_few_data_are_warned_of():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(ShorefieldWarning, match=r"support the level 0\.99:"):
            fitted(noisy(), (0.9, 0.99))


@pytest.mark.parametrize(
    ("levels", "message"),
    [(90, r"write 0\.9"), (0, "between 0 and 1"), ((0.5, 1), "between 0 and 1"),
     (np.nan, "between 0 and 1"), ((), "Give 1 to"), ("high", "must be numbers")],
)  # fmt: skip
def test_impossible_levels_are_refused(levels, message):
    with pytest.raises(InputError, match=message):
        QuantileRegression(MESH, levels)
