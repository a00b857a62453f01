"""Intervals against simulated values whose true distribution is known."""

import numpy as np
import pytest
from scipy import stats
from squares import square, table

from shorefield.engine import SLI, InputError, Observations, Smoother
from shorefield.engine.field.predictive import Predictive
from shorefield.engine.field.roughness import roughness_in_folds
from shorefield.engine.field.transforms import TRANSFORMS, UNBOUNDED, BackTransform
from shorefield.engine.places import Places
from shorefield.engine.selection.holdout import joint_outages

MESH, SITES, DAYS = square(4), np.random.default_rng(0).random((30, 2)), np.arange(120.0)
X, Y, T = table(SITES, DAYS)
HIDDEN = np.random.default_rng(1).random((30, 30)).repeat(4, axis=1).ravel() < 0.25
WEATHER = np.random.default_rng(2).normal(size=120)[T.astype(int)]


def forecast(value, estimator=None):
    """The fit without the hidden values, and its distribution of those."""
    estimator = estimator or Smoother(MESH, bounds=(0, None))
    fit = estimator.fit(Observations(X, Y, T, np.where(HIDDEN, np.nan, value)))
    return fit, fit.predictive(Places(X[HIDDEN], Y[HIDDEN]), T[HIDDEN])


def covered(value, columns):
    return (columns["obs_lower"] <= value[HIDDEN]) & (value[HIDDEN] <= columns["obs_upper"])


@pytest.fixture(scope="module", params=[Smoother, SLI])
def smoke(request):
    value = np.exp(WEATHER + X + np.random.default_rng(3).normal(0, 0.4, len(X)))
    return value, *forecast(value, request.param(MESH, bounds=(0, None)))


def test_intervals_hold_at_low_and_at_high_values(smoke):
    value, fit, found = smoke
    columns = found.columns()
    fifths = np.array_split(covered(value, columns)[columns["estimate"].argsort()], 5)
    assert min(fifth.mean() for fifth in fifths) > 0.88
    assert 0.92 < np.concatenate(fifths).mean() < 0.98
    low, _, high = fit.summary()["coverage"]
    assert high["width"] > 4 * low["width"] and high["coverage"] > 0.9


def test_intervals_are_lopsided_nested_and_never_negative(smoke):
    found = smoke[2].columns()
    rising = [found[name] for name in ("obs_lower", "lower", "estimate", "upper", "obs_upper")]
    assert (np.diff([0 * rising[0], *rising], axis=0) >= 0).all()
    assert np.median((rising[4] - rising[2]) / (rising[2] - rising[0] + 1e-9)) > 1.3


def test_a_saved_fit_keeps_its_scatter(smoke, tmp_path):
    _, fit, found = smoke
    fit.save(tmp_path / "fit.npz")
    again = fit.load(tmp_path / "fit.npz").evaluate(Places(X[HIDDEN], Y[HIDDEN]), T[HIDDEN])
    for name, column in found.columns().items():
        assert again[name] == pytest.approx(column, rel=1e-6)


def test_rough_dates_and_noisy_stations_get_wider_intervals():
    stormy, noisy = T % 20 < 5, np.arange(30).repeat(120) % 5 == 0
    noise = np.random.default_rng(4).normal(0, 0.2 * (1 + 2 * stormy) * (1 + 2 * noisy))
    value = X + 0.2 * WEATHER + noise
    columns = forecast(value, Smoother(MESH, confidence=0.8))[1].columns()
    inside, width = covered(value, columns), columns["obs_upper"] - columns["obs_lower"]
    assert inside.mean() == pytest.approx(0.8, abs=0.07)
    for rough in stormy[HIDDEN], noisy[HIDDEN]:
        assert width[rough].mean() > 2 * width[~rough].mean()
        assert inside[rough].mean() > 0.7


def test_the_chance_of_a_dry_day_is_right():
    rain = np.maximum(2 * WEATHER - 1 + np.random.default_rng(5).normal(0, 0.7, len(X)), 0) ** 2
    found = forecast(rain)[1]
    wet = found.probability_above(0.0, measured=True)
    assert np.abs(wet - stats.norm.cdf((2 * WEATHER[HIDDEN] - 1) / 0.7)).mean() < 0.08
    assert ((found.quantile(0.5, measured=True) == 0) == (wet <= 0.5)).all()


@pytest.mark.parametrize("measured", [False, True])
def test_quantiles_and_probabilities_are_inverse(smoke, measured):
    found = smoke[2]
    highest = found.centre.argmax()
    for level in 0.2, 0.5, 0.99:
        limit = found.quantile(level, measured)[highest]
        assert found.probability_above(limit, measured)[highest] == pytest.approx(1 - level)


def test_normal_logarithms_give_the_lognormal_distribution():
    back = BackTransform(TRANSFORMS["log"], UNBOUNDED, 9.0)
    found = Predictive(back, np.array([1.0]), np.array([0.09]), np.array([0.16]))
    exact = stats.lognorm(0.5, scale=np.e)
    assert found.estimate == pytest.approx(exact.mean())
    assert found.quantile(0.9, measured=True) == pytest.approx(exact.ppf(0.9))
    assert found.probability_above(4.0, measured=True) == pytest.approx(exact.sf(4.0))
    assert found.probability_above(4.0) == pytest.approx(stats.lognorm(0.3, 0, np.e**1.08).sf(4))


@pytest.mark.parametrize("estimator", [Smoother, SLI])
def test_a_confidence_in_percent_is_refused(estimator):
    with pytest.raises(InputError, match=r"For 90%, write 0\.9"):
        estimator(MESH, confidence=90)


def test_dates_without_any_row_are_copied_into_the_trials():
    out = np.isin(T % 20, (7, 8, 9))
    layout = Observations(X[~out], Y[~out], T[~out], X[~out]).layout
    hidden = joint_outages(layout, seed=0)
    assert set(np.bincount(layout.date, hidden)) == {0, len(SITES)}
    silence = roughness_in_folds(layout, X[~out], None, [hidden])[1][2]
    assert len(silence) == hidden.sum() and silence.min() == pytest.approx(np.log(2))
