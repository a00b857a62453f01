import numpy as np
import pytest
from scipy.stats import linregress
from shapely.geometry import box
from squares import dense_design, dense_penalty, rmse, scattered, square, table, wave

from shorefield.engine import InputError, Mesh, Observations, Operator, ShorefieldWarning, Smoother
from shorefield.engine.fem import models
from shorefield.engine.geometry.domain import Domain
from shorefield.engine.geometry.mesh import build_mesh
from shorefield.engine.methods.smoothing import SmoothFit
from shorefield.engine.places import Places

X, Y, T = np.random.default_rng(9).uniform(0.02, 0.98, (3, 1000))


def network(seed=0, stations=25, dates=60, offsets=1.0):
    """Stations with offsets of their own under passing weather: x, y, t, and the true values."""
    rng = np.random.default_rng(seed)
    x, y, t = table(rng.random((stations, 2)), np.arange(float(dates)))
    level, slope = rng.normal(size=(2, dates))[:, t.astype(int)]
    return x, y, t, level + slope * (x - y) / 2 + np.repeat(rng.normal(0, offsets, stations), dates)


def test_the_error_falls_quadratically_under_refinement():
    data = scattered(count=20_000, noise=0)
    fixed = {"knots": 6, "lambda_space": 1e-9, "lambda_time": 1e-9, "intervals": None}
    fits = [Smoother(square(n), "classic", **fixed).fit(data) for n in (3, 6, 12)]
    errors = np.array([rmse(fit.predict(X, Y, T), wave(X, Y, T)) for fit in fits])
    assert np.log2(errors[:-1] / errors[1:]).min() > 1.8


@pytest.mark.parametrize("model", ["adaptive", "classic"])
def test_nothing_leaks_across_the_gap_of_a_c(model):
    """The arms lie 0.02 apart. The upper one has no data near its tip, the lower one has."""
    mesh = build_mesh(Domain(box(0, 0, 3, 1).difference(box(0.5, 0.49, 4, 0.51))), 150)
    x, y, t = np.random.default_rng(0).random((3, 1500)) * [[3], [1], [1]]
    kept = (np.abs(y - 0.5) > 0.011) & ((y < 0.5) | (x < 2.3))
    x, y, t = x[kept], y[kept], t[kept]
    value = np.sign(y - 0.5) * np.clip(x - 0.5, 0, 1) + np.random.default_rng(1).normal(
        0, 0.05, len(x)
    )
    fit = Smoother(mesh, model, intervals=None).fit(Observations(x, y, t, value))
    np.testing.assert_allclose(fit.predict(2.8, [0.53, 0.47], 0.5), [1, -1], atol=0.15)


def test_gcv_finds_the_minimum_of_a_dense_search():
    mesh, data = square(5), scattered(count=300)
    fit = Smoother(mesh, "classic", knots=4, tuning="gcv", intervals="wald").fit(data)
    model = models.classic(mesh, fit.time, Operator())
    design = dense_design(model, data.x, data.y, data.t)
    gram, penalties = design.T @ design, [dense_penalty(model, theta) for theta in np.eye(2)]

    def score(space, time):
        inverse = np.linalg.inv(gram + space * penalties[0] + time * penalties[1])
        residual = data.value - design @ (inverse @ (design.T @ data.value))
        return 300 * residual @ residual / (300 - np.sum(inverse * gram)) ** 2

    grid = np.geomspace(1e-3, 100, 12)
    best = min(score(space, time) for space in grid for time in grid)
    assert fit.summary()["solver"]["gcv"] == pytest.approx(best, rel=0.01)


def test_a_given_lambda_stays_and_the_other_is_tuned():
    fit = Smoother(square(6), "classic", lambda_time=0.005).fit(scattered())
    assert fit.summary()["settings"]["lambda_time"] == pytest.approx(0.005)
    assert rmse(fit.predict(X, Y, T), wave(X, Y, T)) < 0.06


def test_a_weight_of_two_counts_as_two_values():
    data = scattered(count=200)
    smoother = Smoother(square(5), "classic", [0, 0.5, 1], 1e-3, 1e-2, intervals=None)
    columns, weights = np.array([data.x, data.y, data.t, data.value]), 1 + np.arange(200) % 2
    weighted = smoother.fit(Observations(*columns, weights=weights))
    repeated = smoother.fit(Observations(*np.repeat(columns, weights, axis=1)))
    np.testing.assert_allclose(weighted.predict(X, Y, T), repeated.predict(X, Y, T), atol=1e-6)


def test_the_same_input_gives_the_same_output_on_one_thread_or_more(monkeypatch):
    first = Smoother(square(10)).fit(Observations(*network())).to_arrays()
    monkeypatch.setattr("shorefield.engine.parallel._MOST_THREADS", 4)
    second = Smoother(square(10)).fit(Observations(*network())).to_arrays()
    for name, array in first.items():
        np.testing.assert_array_equal(array, second[name], err_msg=name)


@pytest.mark.parametrize("knots", [None, 60])
def test_an_outage_keeps_the_station_s_offset_and_a_map_does_not(knots):
    x, y, t, truth = network()
    outage = (x == x[0]) & (t > 40)
    value = truth + 4 * (x == x[0]) + np.random.default_rng(1).normal(0, 0.1, len(x))
    data = Observations(x, y, t, np.where(outage, np.nan, value))
    fit = Smoother(square(8), knots=knots).fit(data)
    at_station = fit.evaluate(Places(x[outage], y[outage]), t[outage])
    beside = fit.evaluate(Places(x[outage] + 0.01, y[outage]), t[outage])
    assert rmse(at_station["estimate"], value[outage]) < 0.3
    assert np.mean(at_station["estimate"] - beside["estimate"]) > 2
    widths = [np.mean(found["obs_upper"] - found["obs_lower"]) for found in (at_station, beside)]
    assert widths[1] > 3 * widths[0]
    said = "offset is used" if knots else "filled from the stations"
    assert any(said in sentence for sentence in fit.summary()["decisions"])


def test_intervals_cover_and_widen_in_a_gap():
    data = scattered(count=3000)
    fit = Smoother(square(8)).fit(data.subset(data.x < 0.7))
    found = fit.evaluate(Places(X, Y), T)
    new = wave(X, Y, T) + np.random.default_rng(3).normal(0, 0.1, len(X))
    inside = (found["obs_lower"] <= new) & (new <= found["obs_upper"])
    assert 0.92 <= inside[X < 0.7].mean() <= 0.975
    assert found["std_error"][X > 0.9].mean() > 2 * found["std_error"][X < 0.6].mean()


def test_a_covariate_s_interval_covers_its_true_value():
    mesh, covered = square(3), 0
    for seed in range(200):
        data = scattered(count=120, seed=seed)
        covariate = data.x + np.random.default_rng(seed + 1000).normal(size=120)
        data = Observations(data.x, data.y, data.t, data.value + 0.7 * covariate, covariate)
        smoother = Smoother(mesh, "classic", [0, 1], 1e-3, 1e-2, intervals=None)
        [found] = smoother.fit(data).summary()["coefficients"]
        covered += found["lower"] <= 0.7 <= found["upper"]
    assert 184 <= covered <= 196


def test_a_covariate_of_the_stations_is_only_as_sure_as_they_are_many():
    x, y, t, truth = network(stations=40)
    height = np.repeat(np.random.default_rng(5).normal(size=40), 60)
    fit = Smoother(square(8)).fit(Observations(x, y, t, truth + 2 * height, height))
    [found] = fit.summary()["coefficients"]
    of_means = linregress(height[::60], truth.reshape(40, 60).mean(axis=1)).stderr
    assert found["std_error"] == pytest.approx(of_means, rel=0.2)
    assert found["lower"] < 2 < found["upper"]


@pytest.mark.parametrize(
    ("transform", "back", "mean"),
    [("log", np.exp, lambda z: np.exp(z + 0.125)), ("sqrt", np.square, lambda z: z**2 + 0.25)],
)
def test_the_way_back_from_a_transform_is_unbiased(transform, back, mean):
    data = scattered(lambda x, y, t: 3 + wave(x, y, t) / 4, count=6000, noise=0.5)
    fit = Smoother(square(5), transform=transform).fit(data.with_values(back(data.value)))
    expected = mean(3 + wave(X, Y, T) / 4)
    assert fit.predict(X, Y, T).mean() == pytest.approx(expected.mean(), rel=0.015)


def test_bounds_hold_for_estimates_and_intervals():
    found = Smoother(square(5), bounds=(0, 1)).fit(scattered()).evaluate(Places(X, Y), T)
    del found["std_error"]
    assert (np.min(list(found.values())), np.max(list(found.values()))) == (0, 1)
    assert (found["estimate"].min(), found["estimate"].max()) == (0, 1)


def test_a_saved_fit_gives_the_same_columns():
    x, y, t, truth = network()
    mesh, covariates = square(6), np.random.default_rng(0).normal(size=(len(x), 2))
    fit = Smoother(mesh, year=20.0).fit(Observations(x, y, t, truth, covariates, station=x))
    again, places = SmoothFit.from_arrays(fit.to_arrays(), mesh), Places(x, y, None, covariates)
    np.testing.assert_equal(again.evaluate(places, t), fit.evaluate(places, t))
    assert again.summary() == fit.summary()


def test_nothing_is_invented_on_an_island_without_data_or_off_the_dates():
    one = square(4)
    mesh = Mesh(np.r_[one.nodes, one.nodes + 2], np.r_[one.triangles, one.triangles + 25])
    with pytest.warns(ShorefieldWarning, match="no data stay empty"):
        fit = Smoother(mesh).fit(scattered())
    found = fit.predict([0.5, 2.5, 9, 0.5], [0.5, 2.5, 9, 0.5], [0.5, 0.5, 0.5, 7])
    assert np.isnan(found).tolist() == [False, True, True, True]
    assert fit.predict([], [], []).shape == (0,)


def test_constant_values_give_a_constant_map():
    fit = Smoother(square(4)).fit(scattered(lambda x, y, t: 7 + 0 * x, noise=0))
    np.testing.assert_allclose(fit.predict(X, Y, T), 7)


def test_one_value_has_no_error_bar():
    found = Smoother(square(4)).fit(Observations(0.5, 0.5, 0, [3])).evaluate(Places(X, Y), 0 * T)
    np.testing.assert_allclose(found["estimate"], 3)
    assert np.isnan(found["std_error"]).all()


@pytest.mark.parametrize(
    ("covariates", "settings", "message"),
    [
        (lambda d: np.c_[d.value, 2 * d.value + 1], {}, "collinear"),
        (lambda d: 0 * d.x + 3, {}, "constant"),
        (lambda d: d.t, {"model": "classic"}, "collinear with the field"),
        (lambda d: None, {"transform": "log"}, "no logarithm"),
        (lambda d: None, {"intervals": "wald"}, "--model classic"),
        (lambda d: None, {"lambda_space": -1}, "above zero"),
        (lambda d: None, {"knots": [0.4, 0.6]}, "span the data"),
    ],
)
def test_bad_input_is_refused(covariates, settings, message):
    data = scattered()
    with pytest.raises(InputError, match=message):
        Smoother(square(4), **settings).fit(
            Observations(data.x, data.y, data.t, data.value, covariates(data))
        )


@pytest.mark.filterwarnings("error")
def test_two_stations_on_two_dates_stay_within_their_range():
    data = Observations([0.3, 0.7] * 2, [0.4, 0.6] * 2, [0, 0, 1, 1], [8.7, 6.9, 10.3, 8.2])
    found = Smoother(square(7)).fit(data).predict(X, Y, T)
    assert 6 < found.min() < found.max() < 11
