import json

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from shapely.geometry import box

from shorefield.engine import SLI, InputError, Observations, ShorefieldWarning
from shorefield.engine.geometry.domain import Domain
from shorefield.engine.geometry.mesh import build_mesh
from shorefield.engine.methods.sli import SLIFit
from shorefield.engine.methods.sli.variance import ErrorVariance
from shorefield.engine.places import Places

METRICS = "product", "separable", "composite"


def waves(x, y, t):
    return 10 + np.sin(3 * x + t / 4) * np.cos(2 * y)


def network(sites=15, dates=12, seed=0):
    rng = np.random.default_rng(seed)
    x, y = np.repeat(rng.random((2, sites)), dates, axis=1)
    t = np.tile(np.arange(dates, dtype=float), sites)
    return x, y, t, waves(x, y, t) + rng.normal(0, 0.05, len(t))


def covered(result, value):
    return np.mean((result["obs_lower"] <= value) & (value <= result["obs_upper"]))


@pytest.fixture(scope="module", params=METRICS)
def fit(request):
    x, y, t, value = network()
    value[::7] = np.nan
    mesh = build_mesh(Domain(box(-1, 0, 1, 1).difference(box(-0.2, 0.3, -0.1, 1))), 400)
    return SLI(mesh, metric=request.param).fit(Observations(x, y, t, value))


def test_missing_time_slices_of_the_papers_field_are_nearly_as_good_as_kriging():
    rng = np.random.default_rng(0)
    sites, times = rng.uniform(0, 100, (100, 2)), np.arange(50.0)
    in_space, in_time = np.exp(-cdist(sites, sites) / 20), np.exp(-abs(times[:, None] - times) / 10)
    field = np.linalg.cholesky(5 * in_space) @ rng.normal(size=(100, 50))
    field = field @ np.linalg.cholesky(in_time).T
    hidden = np.arange(50) % 4 == 2
    kriged = field[:, ~hidden] @ np.linalg.solve(in_time[~hidden][:, ~hidden], in_time[~hidden])
    x, y = np.repeat(sites, 50, axis=0).T
    data = Observations(x, y, np.tile(times, 100), np.where(hidden, np.nan, 10 + field))
    result = SLI().fit(data).evaluate(Places(*sites.T), times[hidden, None])
    truth = 10 + field[:, hidden].T
    error = np.sqrt(np.mean((result["estimate"] - truth) ** 2))
    assert error < 1.15 * np.sqrt(np.mean((kriged - field)[:, hidden] ** 2))
    assert 0.92 <= covered(result, truth) <= 0.98


def test_a_moving_sensor_maps_the_water_off_its_track():
    rng, t = np.random.default_rng(0), np.linspace(0, 12, 4000)
    x, y = 0.5 + 0.5 * np.sin(14 * t), 0.5 + 0.5 * np.sin(20.3 * t + 1)
    fit = SLI().fit(Observations(x, y, t, waves(x, y, t) + rng.normal(0, 0.02, len(t))))
    asked = rng.random((3, 500)) * [[1], [1], [12]]
    assert np.std(fit.predict(*asked) - waves(*asked)) < 0.2 * np.std(waves(*asked))


def test_a_prediction_is_the_same_alone_among_others_and_in_a_map(fit):
    x, y = np.random.default_rng(1).random((2, 40))
    times, places = np.array([0.0, 3.5, 30.0]), Places(x, y)
    fit.evaluate(places, times[:1, None])
    maps = fit.evaluate(places, times[:, None])
    for row, t in enumerate(times):
        for name, column in fit.evaluate(places, np.full(40, t)).items():
            np.testing.assert_allclose(column, maps[name][row])
        assert fit.predict(x[7], y[7], t) == pytest.approx(maps["estimate"][row, 7])


def test_far_from_the_data_the_estimate_is_sound_and_the_interval_wide(fit):
    result = fit.evaluate(Places(np.array([0.5, -0.9]), np.array([0.5, 0.9])), np.array([5, 1e4]))
    assert 9 < result["estimate"][1] < 11
    assert result["std_error"][1] > max(1.5 * result["std_error"][0], 0.8 * network()[3].std())


def test_no_places_and_unknown_coordinates_give_nothing(fit):
    assert fit.predict([], [], []).shape == (0,)
    assert np.isnan(fit.predict([np.nan, 0.5], 0.5, [1, np.nan])).all()


def test_a_restored_fit_gives_the_same_results(fit, tmp_path):
    np.savez(tmp_path / "fit.npz", **fit.to_arrays())
    restored = SLIFit.from_arrays(dict(np.load(tmp_path / "fit.npz")), fit.mesh)
    x, y, t = np.random.default_rng(1).random((3, 30))
    np.testing.assert_equal(restored.evaluate(Places(x, y), t), fit.evaluate(Places(x, y), t))
    assert restored.summary() == fit.summary()


@pytest.mark.parametrize("metric", METRICS)
def test_units_and_the_order_of_rows_do_not_matter(metric):
    x, y, t, value = network()
    plain = SLI(metric=metric).fit(Observations(x, y, t, value))
    columns = 1e3 * x + 5e5, 1e3 * y + 5e6, 32 * t + 1e4, 1e-3 * value + 273
    other = SLI(metric=metric).fit(Observations(*(column[::-1] for column in columns)))
    x, y, t = np.random.default_rng(1).random((3, 30))
    estimate = other.predict(1e3 * x + 5e5, 1e3 * y + 5e6, 32 * t + 1e4)
    np.testing.assert_allclose(1e3 * (estimate - 273), plain.predict(x, y, t), atol=1e-3)


def test_repeated_points_count_as_their_weighted_mean():
    x, y, t, value = (np.append(column, column[0]) for column in network())
    value[[0, -1]], weights = (10, 11), np.append(np.ones(len(x) - 1), 3)
    fit = SLI(metric="product").fit(Observations(x, y, t, value, weights=weights))
    assert fit.predict(x[0], y[0], t[0]) == pytest.approx(10.75)


def test_the_annual_cycle_carries_through_a_long_gap():
    x, y, t, value = network(8, 60)
    value = 0.1 * value + 3 * np.sin(2 * np.pi * t / 12)
    gap = (t >= 24) & (t < 36)
    fit = SLI(year=12).fit(Observations(x, y, t, np.where(gap, np.nan, value)))
    assert np.abs(fit.predict(x, y, t) - value)[gap].max() < 0.3


def test_covariates_have_their_effect_and_an_interval_for_it():
    x, y, t, value = network(30)
    w = np.random.default_rng(2).normal(100, 1, (len(x), 1))
    fit = SLI(metric="product").fit(Observations(x, y, t, value + 2 * w[:, 0], w))
    (effect,) = fit.summary()["coefficients"]
    assert 1.8 < effect["lower"] < 2 < effect["upper"] < 2.2
    assert effect["p_value"] < 1e-6
    whole = fit.evaluate(Places(x, y, covariates=w), t)["estimate"]
    np.testing.assert_allclose(whole, value + 2 * w[:, 0])
    np.testing.assert_allclose(whole - fit.predict(x, y, t), w @ fit.beta)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("shape", [(5, 20), (20, 2), (20, 1), (1, 20), (3, 1)])
@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:There are too few")
def test_few_stations_on_a_line_or_few_dates_give_a_sound_result(shape, metric):
    x, _, t, value = network(*shape)
    fit = SLI(metric=metric).fit(Observations(x, 2 * x, t, value))
    result = fit.evaluate(Places(x + 0.01, x), t + 0.3)
    assert (abs(result["estimate"] - value.mean()) < np.ptp(value)).all()
    assert (result["obs_lower"] < result["lower"]).all()
    assert (result["lower"] < result["estimate"]).all()
    json.dumps(fit.summary(), allow_nan=False)


@pytest.mark.parametrize("metric", METRICS)
def test_constant_values_give_that_constant(metric):
    x, y, t, _ = network()
    fit = SLI(metric=metric).fit(Observations(x, y, t, np.full(len(x), 7.3)))
    assert fit.predict([0.5, 9], 0.5, [1.5, 99]) == pytest.approx(7.3)


def test_intervals_keep_a_width_where_nearly_all_errors_are_zero():
    errors = np.where(np.arange(1000) % 50, 0.0, 5.0)
    variance = ErrorVariance.fitted(np.full(1000, 0.3), errors, total=1.0)
    assert variance.of_measurement(np.array(0.3)) == pytest.approx(np.mean(errors**2) / 4)


def test_a_wild_value_is_named_and_left_out():
    x, y, t, value = network()
    value[3] = -9999
    with pytest.warns(ShorefieldWarning, match="1, such as -9999"):
        fit = SLI(metric="product").fit(Observations(x, y, t, value))
    assert np.abs(fit.predict(x, y, t) - waves(x, y, t)).max() < 0.3


def test_values_off_the_mesh_are_counted():
    x, y, t, value = network()
    mesh = build_mesh(Domain(box(0, 0, 1, 1)), 60)
    with pytest.warns(ShorefieldWarning, match="outside the mesh are left out: 12"):
        SLI(mesh, metric="product").fit(Observations(x + 5 * (x == x[0]), y, t, value))
    with pytest.raises(InputError, match="No value lies on the mesh"):
        SLI(mesh).fit(Observations(x + 5, y, t, value))


def test_bad_input_is_refused_with_its_cause():
    x, y, t, value = network()
    with pytest.raises(InputError, match="no kernel 'gaussian'"):
        SLI(kernel="gaussian")
    with pytest.raises(InputError, match="at least 3 values"):
        SLI().fit(Observations([0, 1], 0, 0, [1, 2]))
    with pytest.raises(InputError, match="Use 'composite'"):
        SLI(metric="separable").fit(Observations(*np.random.default_rng(0).random((4, 200))))
    for covariates in np.ones(len(x)), np.column_stack([x, 2 * x]):
        with pytest.raises(InputError, match="collinear"):
            SLI(metric="product").fit(Observations(x, y, t, value, covariates))
