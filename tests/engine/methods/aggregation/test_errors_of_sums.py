"""Standard errors against dense covariance matrices."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.special import ndtr
from squares import dense_design, dense_penalty, square, table

from shorefield.engine import Observations, Operator, Smoother
from shorefield.engine.fem import models
from shorefield.engine.field.parts import Correlation
from shorefield.engine.field.problem import lambdas_by_name
from shorefield.engine.methods.aggregation import posterior
from shorefield.engine.methods.aggregation.aggregator import Aggregator
from shorefield.engine.methods.aggregation.periods import Sampling, months_in, periods_of
from shorefield.engine.methods.aggregation.pixels import SumVariance
from shorefield.engine.methods.aggregation.regions import MosaicDraws
from shorefield.engine.places import Places

X, Y = (np.indices((9, 9)).reshape(2, -1) + 0.5) / 9
AREAS = np.array([X > 0, (X < 0.4) & (Y < 0.6)]) / len(X)


def gappy_network(days):
    """Daily values from 1 January 1970. The west is out for three weeks, and all for five days."""
    rng = np.random.default_rng(0)
    x, y, t = table(rng.random((9, 2)), np.arange(float(days)))
    value = np.sin(3 * x + t / 9) * np.cos(2 * y) + rng.normal(0, 0.2, len(x))
    kept = ~((x < 0.5) & (abs(t - 45) < 11)) & (abs(t - 20) > 2) & (rng.random(len(x)) > 0.1)
    return Observations(x[kept], y[kept], t[kept], value[kept], weights=4.0)


def summarised(fit, data, by, threshold=None):
    layout = data.layout
    sampling, dates = Sampling.from_layout(layout, "date"), np.arange(layout.times[-1] + 1)
    months = months_in(sampling.span(None, None), sampling, dates, 1.0, threshold is not None)
    sites, places = fit.mesh.locate(*layout.sites.T), Places(X, Y, fit.mesh.locate(X, Y))
    areas = sparse.csr_matrix(AREAS)
    aggregator = Aggregator(fit, (layout, sites), 1.0, [places], areas, months, threshold)
    return list(aggregator.periods(periods_of(months, by, (), sampling))), aggregator


def dense_posterior(fit, data, operator):
    """The model, and the covariance of its coefficients."""
    settings = fit.summary()["settings"]
    model = getattr(models, settings["model"])(fit.mesh, fit.time, operator)
    lambdas = np.array([settings[name] for name in lambdas_by_name(model, model.scale_factors)])
    design = dense_design(model, data.x, data.y, data.t)
    system = 4 * design.T @ design + dense_penalty(model, lambdas * model.scale_factors)
    return model, fit.field.factors["field_variance"] * np.linalg.inv(system)


@pytest.mark.parametrize(
    ("model", "operator", "stretch", "exact_modes"),
    [
        ("classic", Operator(), 128, None),
        ("classic", Operator(), 12, None),
        ("classic", Operator(), 128, 13),
        ("parabolic", Operator(diffusion=0.02 * np.eye(2), advection=[0.05, 0]), 128, None),
    ],
    ids=["whole", "in stretches", "rough modes alone", "with a current"],
)
def test_the_errors_of_means_are_those_of_the_dense_posterior(
    monkeypatch, model, operator, stretch, exact_modes
):
    monkeypatch.setattr(posterior, "_STRETCH", stretch)
    monkeypatch.setattr(posterior, "_AHEAD", 10)
    if exact_modes:
        monkeypatch.setattr(posterior, "_AFFORDABLE", 1)
        monkeypatch.setattr(posterior, "_EXACT_MODES", exact_modes)
    data = gappy_network(90)
    weights = (
        {"lambda_space": 0.01, "lambda_time": 30} if model == "classic" else {"lambda_space": 300}
    )
    fit = Smoother(square(4), model, knots=31, operator=operator, **weights).fit(data)
    fit = type(fit).from_arrays(fit.to_arrays(), fit.mesh)
    fit = replace(fit, field=replace(fit.field, scatter=None))  # which the dense one lacks
    dense, covariance = dense_posterior(fit, data, operator)

    ratios = []
    for found in summarised(fit, data, "month")[0] + summarised(fit, data, "all")[0]:
        days = np.arange(found.period.start, found.period.end)
        sums = np.mean([dense_design(dense, X, Y, day + 0 * X) for day in days], axis=0)
        sums = np.vstack([sums, AREAS / AREAS.sum(axis=1, keepdims=True) @ sums])
        expected = np.sqrt(np.sum(sums @ covariance * sums, axis=1))
        ratios.append(np.r_[found.mean.std_error, found.regional.std_error] / expected)
    np.testing.assert_allclose(ratios, 1, atol=0.1)


def test_the_errors_of_anomalies_are_those_of_the_dense_posterior():
    data = gappy_network(59)
    fit = Smoother(square(4), "classic", knots=21, lambda_space=0.01, lambda_time=30).fit(data)
    dense, covariance = dense_posterior(fit, data, Operator())
    [january, _], aggregator = summarised(fit, data, "month")
    days = np.array([dense_design(dense, X, Y, day + 0 * X).mean(axis=0) for day in range(59)])
    contrast = days[:31].mean(axis=0) - days.mean(axis=0)
    found = aggregator.anomalies(january.period, january.mean.value)[1].std_error[0]
    assert found == pytest.approx(np.sqrt(contrast @ covariance @ contrast), rel=0.1)


def test_the_area_above_is_that_of_dense_draws():
    data = gappy_network(59)
    fit = Smoother(square(4), "classic", knots=21, lambda_space=0.01, lambda_time=30).fit(data)
    dense, covariance = dense_posterior(fit, data, Operator())
    errors = np.linalg.cholesky(covariance) @ np.random.default_rng(1).normal(
        size=(len(covariance), 2000)
    )
    shares, chances = [], []
    for day in range(59):
        design = dense_design(dense, X, Y, day + 0 * X)
        drawn = design @ errors
        estimate, error = fit.predict(X, Y, float(day), return_std=True)
        # What the fit allows for within a triangle is independent from place to place.
        within = np.sqrt(np.maximum(error**2 - np.sum(design @ covariance * design, axis=1), 1e-9))
        shares.append(ndtr((estimate[:, None] + drawn - 0.3) / within[:, None]).mean(axis=0))
        chances.append(ndtr((estimate - 0.3) / error))

    [whole], aggregator = summarised(fit, data, "all", threshold=0.3)
    np.testing.assert_allclose(whole.dates_above, np.sum(chances, axis=0), atol=0.1)
    found = np.array([[date.above.lower[0], date.above.upper[0]] for date in aggregator.dates])
    expected = np.quantile(shares, [0.025, 0.975], axis=1).T
    assert np.ptp(found, axis=1).mean() == pytest.approx(np.ptp(expected, axis=1).mean(), rel=0.1)
    assert np.abs(found - expected).mean() < 1.5 / len(X)
    low, high = np.quantile(np.mean(shares, axis=0), [0.025, 0.975])
    assert whole.above.upper[0] - whole.above.lower[0] == pytest.approx(high - low, rel=0.15)


@pytest.mark.parametrize("duration", [0, 0.7, 12, np.inf])
def test_a_running_sum_has_the_variance_of_the_dense_one(duration):
    rng = np.random.default_rng(0)
    t, x = np.sort(rng.uniform(0, 50, 40)), rng.normal(size=(40, 3))
    running = SumVariance(duration)
    for rows in np.split(np.arange(40), [1, 7, 8, 30]):
        running.add(t[rows], x[rows])
    correlation = np.exp(-np.abs(t[:, None] - t) / duration) if duration else np.eye(40)
    np.testing.assert_allclose(running.total, np.diag(x.T @ correlation @ x))


def test_mosaics_have_the_correlation_that_is_asked_for():
    points = np.array([[0, 0], [1, 0], [1, 2], [9, 0.0]])
    mosaic = MosaicDraws(points, Correlation(duration=5, reach=4), draws=40_000, seed=0)
    first, later = mosaic.at(0).copy(), mosaic.at(3)
    in_space = np.array([1, 3 / 4, 3 / 8, 0])
    np.testing.assert_allclose(first @ first[0] / 40_000, in_space, atol=0.02)
    np.testing.assert_allclose(later @ first[0] / 40_000, np.exp(-3 / 5) * in_space, atol=0.02)
