import numpy as np
import pytest
from scipy.signal import lfilter
from squares import rmse, square, table

from shorefield.engine import Mesh, Observations, Smoother
from shorefield.engine.field import learned_covariance
from shorefield.engine.field.learned_covariance import LearnedCovariance
from shorefield.engine.field.spectra import Bands, KernelMixture, matern_kernels
from shorefield.engine.methods.smoothing import SmoothFit
from shorefield.engine.places import Places

STATIONS, DATES = 24, 240
SITES = np.random.default_rng(0).random((STATIONS, 2))
X, Y, T = table(SITES, np.arange(float(DATES)))
LOST = np.repeat(np.random.default_rng(1).random(len(X) // 8) < 0.12, 8)
BETWEEN = table(np.random.default_rng(2).random((30, 2)), np.arange(float(DATES)))


def series(seed, count=1, memory=0.6):
    noise = np.random.default_rng(seed).normal(size=(count, DATES))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)


def weather(x, y, t):
    level, slope = series(3, 2)[:, t.astype(int)]
    return level + slope * (x - y)


def noise(size):
    return np.random.default_rng(4).normal(0, size, len(X))


def fitted(values, lost=LOST, covariates=None, weights=None, **options):
    data = Observations(X, Y, T, np.where(lost, np.nan, values), covariates, weights)
    return Smoother(square(6), **options).fit(data)


def test_gaps_and_their_variances_are_those_of_dense_conditioning(monkeypatch):
    monkeypatch.setattr(learned_covariance, "_TOLERANCE", 1e-4)
    monkeypatch.setattr(learned_covariance, "_DRAWS", (200, 200))
    values = (series(5, 4) + series(6, 1, 0.9))[:, :64]
    weights = np.where(np.random.default_rng(0).random(values.shape) < 0.2, 0.0, 1.0)
    weights[:, 20:26], weights[0, 40:50] = 0, 0.5
    learned = LearnedCovariance(
        values * (weights > 0), weights, np.ones((1, 4, 4)), np.ones((64, 1))
    )
    precision = learned.whitened(np.eye(256).reshape(-1, 4, 64)).reshape(256, 256)
    np.testing.assert_allclose(precision, precision.T, atol=1e-9)

    lasting, weights = learned.split(values * (weights > 0))[0], weights.ravel()
    covariance, seen = np.linalg.inv(precision), weights > 0
    extra = (1 / weights[seen] - 1) / np.diag(precision)[seen]
    gain = covariance[:, seen] @ np.linalg.inv(covariance[seen][:, seen] + np.diag(extra))
    found = learned.completion()
    expected = lasting.ravel() + gain @ (values - lasting).ravel()[seen]
    np.testing.assert_allclose(found.values.ravel(), expected, atol=0.02)
    variances = np.diag(covariance - gain @ covariance[seen])
    assert np.mean(np.abs(found.variances.ravel()[~seen] / variances[~seen] - 1)) < 0.12


def test_the_likelihood_finds_the_weights_that_made_a_spectrum():
    mesh = square(8)
    space = mesh.locate(*SITES.T).matrix
    kernels = np.array([space @ kernel for kernel in matern_kernels(mesh, space)[0][[0, 2]]])
    spectra = (2 * kernels[0] + 5 * kernels[1] + 0.3 * np.eye(STATIONS))[None]
    mixture = KernelMixture(kernels, spectra)
    mixture.maximise_likelihood(spectra, 200)
    np.testing.assert_allclose(mixture.weights, [[2, 5, 0.3]], rtol=0.01)


def test_the_bands_share_out_every_frequency():
    bands, values = Bands.for_length(DATES), series(0, 3)
    same = np.tile(np.eye(3), (len(bands.counts), 1, 1))
    np.testing.assert_allclose(bands.filtered(same, values), values, atol=1e-12)


def test_stations_that_are_alike_fill_each_other_s_gaps_however_far_apart():
    """Every third station is by a road. Given knots, the model knows only distances."""
    values = (
        weather(X, Y, T) + np.outer(np.arange(STATIONS) % 3 == 0, series(7)).ravel() + noise(0.2)
    )
    at = X[LOST], Y[LOST], T[LOST]
    fit, by_distance = fitted(values), fitted(values, knots=DATES, intervals=None)
    assert rmse(fit.predict(*at), values[LOST]) < 0.7 * rmse(by_distance.predict(*at), values[LOST])
    errors = [rmse(each.predict(*BETWEEN), weather(*BETWEEN)) for each in (fit, by_distance)]
    assert errors[0] < 1.05 * errors[1]
    found = fit.evaluate(Places(*at[:2]), at[2])
    inside = (found["obs_lower"] < values[LOST]) & (values[LOST] < found["obs_upper"])
    assert 0.9 < inside.mean() < 0.99


def test_when_all_stations_are_out_the_gap_is_bridged_as_in_an_ar1():
    [level] = series(11, memory=0.95)
    fit = fitted(level[T.astype(int)] + noise(0.1), (T > 100) & (T < 110))
    weight = 0.95**5 / (1 + 0.95**10)  # of each end, in the middle
    for x, y in SITES[0], (0.5, 0.5):
        estimate, error = fit.predict(x, y, [50.0, 105.0], return_std=True)
        assert estimate[1] == pytest.approx(weight * (level[100] + level[110]), abs=0.25)
        assert error[1] == pytest.approx(np.sqrt(1 - 2 * weight * 0.95**5), rel=0.4)
        assert error[0] < 0.1


def test_a_slope_that_changes_in_time_is_followed():
    heights = np.random.default_rng(8).normal(size=STATIONS + 30)
    slope = -1 + np.cos(np.arange(DATES) / 15)
    height, elsewhere = np.repeat(heights[:STATIONS], DATES), np.repeat(heights[STATIONS:], DATES)
    fit = fitted(weather(X, Y, T) + height * slope[T.astype(int)] + noise(0.2), LOST, height)
    truth = weather(*BETWEEN) + elsewhere * slope[BETWEEN[2].astype(int)]
    assert rmse(fit.predict(*BETWEEN, covariates=elsewhere[:, None]), truth) < 0.2
    assert fit.beta[0] == pytest.approx(slope.mean(), abs=0.03)
    assert rmse(fit.beta[0] + fit.field.effects[0].slopes[0], slope) < 0.1


def test_a_covariate_that_changes_at_each_station_gets_its_coefficient():
    wind = series(9, STATIONS).ravel()
    fit = fitted(weather(X, Y, T) + 0.7 * wind + noise(0.3), LOST, wind)
    [row] = fit.summary()["coefficients"]
    assert abs(row["estimate"] - 0.7) < 3 * row["std_error"] < 0.03


def test_a_value_of_no_weight_to_speak_of_counts_as_a_gap():
    values, wrong = weather(X, Y, T) + noise(0.2), (X[0] == X) & (T == 60)
    fit = fitted(values + 20 * wrong, LOST & ~wrong, weights=np.where(wrong, 1e-4, 1))
    assert fit.predict(X[0], Y[0], 60.0) == pytest.approx(values[wrong][0], abs=0.7)


def test_a_lake_takes_nothing_from_the_one_beside_it():
    one = square(4)
    nodes = np.vstack([one.nodes * [0.49, 1], one.nodes * [0.49, 1] + [0.51, 0]])
    mesh = Mesh(nodes, np.vstack([one.triangles, one.triangles + len(one.nodes)]))
    levels = series(10, 2) + np.c_[[0, 10]]
    data = Observations(X, Y, T, levels[(X > 0.5) * 1, T.astype(int)] + noise(0.1))
    maps = Smoother(mesh).fit(data).predict([[0.48], [0.52]], 0.5, np.arange(float(DATES)))
    assert rmse(maps, levels) < 0.1


def test_one_buoy_gives_flat_maps_of_its_own_series():
    t = np.delete(np.arange(500.0), np.s_[200:204])
    fit = Smoother(square(3)).fit(Observations(0.3, 0.3, t, np.sin(t / 9) + noise(0.03)[: len(t)]))
    assert rmse(fit.predict(0.9, 0.9, np.arange(500.0)), np.sin(np.arange(500) / 9)) < 0.035


def test_a_saved_network_predicts_the_same():
    height = np.repeat(np.random.default_rng(8).normal(size=STATIONS), DATES)
    fit = fitted(np.exp(weather(X, Y, T) / 2 + noise(0.2)), LOST, height)
    assert "square roots" in " ".join(fit.summary()["decisions"])
    places = Places(np.r_[X, X / 2], np.r_[Y, Y], None, np.r_[height, height][:, None])
    again, t = SmoothFit.from_arrays(fit.to_arrays(), fit.mesh), np.r_[T, T] + 0.3
    np.testing.assert_equal(again.evaluate(places, t), fit.evaluate(places, t))
