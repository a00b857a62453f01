import numpy as np
import pytest
from scipy.signal import lfilter
from squares import rmse, square, table, wave

from shorefield.engine import Observations, Smoother
from shorefield.engine.field.parts import Query
from shorefield.engine.field.site_ar1 import AR1Process, SiteSeries
from shorefield.engine.methods.smoothing import SmoothFit
from shorefield.engine.places import Places
from shorefield.engine.selection.thresholds import AR1_MEMORY as MEMORY

STATIONS, DATES = 25, 150


def weather(x, y, t):
    level, slope = np.random.default_rng(2).normal(size=(2, DATES))[:, t.astype(int)]
    return level + slope * (x - y)


@pytest.fixture(scope="module")
def network():
    """Stations that stray for weeks: x, y, t, value, and the rows of some outages."""
    rng = np.random.default_rng(0)
    x, y, t = table(rng.random((STATIONS, 2)), np.arange(float(DATES)))
    drift = lfilter([0.2], [1, -0.97], rng.normal(size=(STATIONS, DATES))).ravel()
    lost = np.repeat(rng.random(len(x) // 5) < 0.1, 5)
    return x, y, t, weather(x, y, t) + drift + rng.normal(0, 0.2, len(x)), lost


def fitted(network, covariate=None):
    x, y, t, value, lost = network
    return Smoother(square(6), knots=np.unique(t)).fit(
        Observations(x, y, t, np.where(lost, np.nan, value), covariate)
    )


def test_the_drifts_are_those_of_dense_kriging(monkeypatch):
    monkeypatch.setattr("shorefield.engine.field.site_ar1._TOLERANCE", 1e-7)
    rng = np.random.default_rng(0)
    sites, knots = rng.random((6, 2)), np.cumsum(rng.uniform(1, 5, 30))
    kept = rng.random(180) < 0.8
    data = Observations(*(v[kept] for v in table(sites, knots)), rng.normal(size=kept.sum()))
    layout, weights = data.layout, np.where(rng.random(len(data)) < 0.3, 0.4, 1.0)
    of_map = np.exp(-np.abs(np.subtract.outer(*[layout.sites[:, 0]] * 2))) + np.eye(6) + 1e6
    precision = np.linalg.inv(of_map)
    found = AR1Process(precision, 3.0, 5.0).fit(layout, knots, data.value, weights)

    variance = MEMORY / 2 / (5.0 * np.diag(precision).mean())
    in_time = variance * np.exp(-np.abs(np.subtract.outer(knots, knots)) / 3.0 / MEMORY)
    cell = layout.site * 30 + layout.date
    of_drift = np.kron(np.eye(6), in_time)[:, cell]
    of_values = of_drift[cell] + np.kron(of_map, np.eye(30))[np.ix_(cell, cell)]
    expected = of_drift @ np.linalg.solve(of_values + np.diag(1 / weights - 1), data.value)
    np.testing.assert_allclose(found.values.ravel(), expected, atol=1e-4)


def test_the_variance_of_a_lone_drift_is_that_of_dense_kriging():
    knots, seen = np.cumsum(np.random.default_rng(0).uniform(1, 5, 30)), np.arange(30) % 9 < 4
    data = Observations(*table(np.eye(2), knots), np.zeros(60))
    found = AR1Process(np.eye(2) / 2, 3.0, 5.0, 7.0).variance(data.layout, knots, np.tile(seen, 2))
    prior = 14 / 5 * MEMORY / 2 * np.exp(-np.abs(np.subtract.outer(knots, knots)) / 3.0 / MEMORY)
    expected = np.diag(np.linalg.inv(np.linalg.inv(prior) + np.diag(seen / 14)))
    np.testing.assert_allclose(found.values, [expected] * 2)


def test_the_error_bar_swells_in_a_long_outage(network):
    x, y, t, value, _ = network
    fit = fitted([x, y, t, value, (x == x[0]) & (t > 50) & (t < 110)])
    errors = fit.evaluate(Places(x[:3], y[:3]), np.array([20.0, 52, 80]))["std_error"]
    assert errors[0] < errors[1] < errors[2] / 1.5


def test_a_drift_is_linear_between_its_times_and_absent_at_new_places():
    drift = SiteSeries(np.array([0.0, 1, 3]), np.array([[0.0, 2, 4], [9, 9, 9]]))
    found = drift.at(Query(None, None, None, np.array([0, -1]), np.c_[[-5, 0.5, 2, 3, 8]]))
    assert found.T.tolist() == [[0, 1, 3, 4, 4], [0] * 5]


def test_drifts_fill_outages_and_stay_out_of_the_maps(network, monkeypatch):
    x, y, t, value, lost = network
    between = table(np.random.default_rng(1).random((200, 2)), np.arange(float(DATES)))
    fit = fitted(network)
    monkeypatch.setattr("shorefield.engine.field.site_ar1.CLEAR_GAIN", 1)
    without = fitted(network)
    found = fit.evaluate(Places(x[lost], y[lost]), t[lost])
    others = without.predict(x[lost], y[lost], t[lost])
    assert rmse(found["estimate"], value[lost]) < 0.8 * rmse(others, value[lost])
    assert np.mean((found["obs_lower"] < value[lost]) & (value[lost] < found["obs_upper"])) > 0.92
    errors = [rmse(f.predict(*between), weather(*between)) for f in (fit, without)]
    assert errors[0] < errors[1]
    assert "stray" in fit.summary()["decisions"][-1]


@pytest.mark.parametrize("field", [weather, lambda x, y, t: wave(x, y, t / DATES)])
def test_maps_lose_nothing_where_no_station_drifts(network, monkeypatch, field):
    x, y, t, _, lost = network
    steady = x, y, t, field(x, y, t) + np.random.default_rng(3).normal(0, 0.2, len(x)), lost
    between = table(np.random.default_rng(1).random((200, 2)), np.arange(float(DATES)))
    error = rmse(fitted(steady).predict(*between), field(*between))
    monkeypatch.setattr("shorefield.engine.field.site_ar1.CLEAR_GAIN", 1)
    assert error < 1.03 * rmse(fitted(steady).predict(*between), field(*between))


def test_a_drift_does_not_pass_for_a_response_to_the_common_level():
    """The mean of random walks is a slow level, which each of them seems to follow."""
    rng = np.random.default_rng(1)
    x, y, t = table(rng.random((STATIONS, 2)), np.arange(100.0))
    walks = rng.normal(size=(STATIONS, 100)).cumsum(axis=1)
    lost = np.repeat(rng.random(len(t) // 5) < 0.2, 5)
    kept = ~lost.reshape(walks.shape)
    straight = np.ravel([np.interp(t[:100], t[:100][k], w[k]) for w, k in zip(walks, kept)])
    found = fitted([x, y, t, walks.ravel(), lost]).predict(x, y, t)
    assert rmse(found, walks.ravel()) < 1.2 * rmse(straight, walks.ravel())


def test_a_handful_of_stations_do_not_drift(network):
    few = np.isin(network[0], np.unique(network[0])[:8])
    assert "site_ar1.values" not in fitted([column[few] for column in network]).to_arrays()


def test_a_saved_fit_keeps_the_drifts(network):
    x, y, t, _, _ = network
    covariate = np.random.default_rng(0).normal(size=(len(x), 1))
    fit, places = fitted(network, covariate), Places(x, y, None, covariate)
    assert fit.to_arrays()["site_ar1.values"].any()
    again = SmoothFit.from_arrays(fit.to_arrays(), fit.mesh)
    np.testing.assert_equal(again.evaluate(places, t), fit.evaluate(places, t))
