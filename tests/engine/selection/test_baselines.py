import numpy as np
import pytest
from scipy.stats import norm

from shorefield.engine import Observations
from shorefield.engine.places import Places
from shorefield.engine.selection import baselines
from shorefield.engine.selection.scores import rank

RNG = np.random.default_rng(0)
SITES = RNG.uniform(0, 1e5, (10, 2))
SITE, DAY = np.indices((10, 200)).reshape(2, -1)
NOISE = RNG.normal(size=len(DAY))


def network(value):
    return Observations(*SITES[SITE].T, DAY, value)


def test_the_rules_match_their_formulas():
    place, values = np.array([[4e4, 6e4]]), NOISE[DAY == 7]
    weights = 1 / ((SITES - place) ** 2).sum(axis=1)
    asked = network(NOISE), place, np.array([7.2])
    assert baselines.date_mean(*asked) == pytest.approx(values.mean())
    assert baselines.inverse_distance(*asked) == pytest.approx(np.average(values, weights=weights))


def test_anomalies_fill_an_outage_of_a_station_with_an_offset():
    value, hidden = np.sin(DAY) + 3.0 * SITE, (SITE == 9) & (DAY == 50)
    data = network(value).subset(~hidden)
    estimate = baselines.inverse_distance_of_anomalies(data, SITES[9:], np.array([50.0]))
    assert estimate == pytest.approx(value[hidden], abs=0.05)


def test_a_baselines_interval_covers_new_values():
    fit = baselines.Baseline.fit(baselines.date_mean, network(NOISE))
    forecast = fit.evaluate(Places(*SITES[SITE].T), DAY.astype(float))
    (standing,) = rank(np.random.default_rng(1).normal(size=len(DAY)), {"mean": forecast})
    assert standing.coverage == pytest.approx(0.95, abs=0.025)


def test_methods_are_ranked_on_the_values_that_all_predict():
    reach = np.full(3, 2 * norm.ppf(0.975))
    forecasts = {
        "shy": {"estimate": np.array([3.0, -4.0, np.nan])},
        "bold": {"estimate": np.array([0.0, 0.0, 99.0]), "obs_lower": -reach, "obs_upper": reach},
    }
    bold, shy = rank(np.zeros(3), forecasts)
    assert (bold.method, bold.rmse, bold.coverage) == ("bold", 0, 1)
    assert bold.crps == pytest.approx(2 * (np.sqrt(2) - 1) / np.sqrt(np.pi))
    assert (shy.rmse, shy.mae) == pytest.approx((np.sqrt(12.5), 3.5))
    assert np.isnan(shy.coverage)
