"""Operators, boundaries, cycles and areas."""

import numpy as np
import pytest
from numpy import cos, exp, pi, sin
from scipy.ndimage import gaussian_filter, map_coordinates
from shapely.geometry import LineString, box
from squares import dense_design, dense_penalty, rmse, scattered, square, table, wave

from shorefield.engine import (
    ArealObservations,
    FixedFlux,
    FixedValue,
    InputError,
    Observations,
    Operator,
    Smoother,
)
from shorefield.engine.fem import models
from shorefield.engine.methods.anisotropy import estimate_anisotropy
from shorefield.engine.methods.smoothing import SmoothFit
from shorefield.engine.places import Places

WEST, EAST = LineString([(0, 0), (0, 1)]), LineString([(1, 0), (1, 1)])


def hill(x, y):
    return cos(pi * x) * cos(pi * y)


def varying_source(x, y):
    """For K = (1 + x) I, b = (y, 0) and c = 1 + y."""
    along_x = -pi * sin(pi * x) * cos(pi * y)
    return (2 * pi**2 * (1 + x) + 1 + y) * hill(x, y) + (y - 1) * along_x


MANUFACTURED = {
    "forcing": (hill, Operator(forcing=lambda x, y: 2 * pi**2 * hill(x, y))),
    "varying coefficients": (
        hill,
        Operator(
            diffusion=lambda x, y: np.multiply.outer(1 + x, np.eye(2)),
            advection=lambda x, y: np.c_[y, 0 * y],
            reaction=lambda x, y: 1 + y,
            forcing=varying_source,
        ),
    ),
    "fixed values and fluxes": (
        lambda x, y: 5 + exp(-pi * x) * cos(pi * y),
        Operator(
            boundaries=[
                FixedValue(WEST, lambda x, y: 5 + cos(pi * y)),
                FixedFlux(EAST, lambda x, y: -pi * exp(-pi) * cos(pi * y)),
            ]
        ),
    ),
}


@pytest.mark.parametrize("name", MANUFACTURED)
def test_manufactured_solutions_converge_quadratically(name):
    """So few data and so strong a penalty that the equation alone must give the field."""
    truth, operator = MANUFACTURED[name]
    data = scattered(lambda x, y, t: truth(x, y), count=12, noise=0)
    x, y, t = np.random.default_rng(1).random((3, 2000))
    fixed = {"knots": [0, 1], "lambda_space": 1e4, "lambda_time": 1e4, "intervals": None}
    errors = [
        rmse(
            Smoother(square(n), "classic", operator=operator, **fixed).fit(data).predict(x, y, t),
            truth(x, y),
        )
        for n in (5, 10, 20)
    ]
    assert np.log2(np.divide(errors[:-1], errors[1:])).min() > 1.8


def test_the_parabolic_penalty_converges_quadratically():
    """From the first map alone, the equation must predict the decay and the source's rise."""

    def truth(x, y, t):
        return exp(-0.2 * pi**2 * t) * hill(x, y) + 0.5 * t

    x, y, t = np.random.default_rng(1).random((3, 2000))
    errors = []
    for n in 4, 8, 16:
        east, north = square(2 * n).nodes.T
        fit = Smoother(
            square(n),
            "parabolic",
            knots=np.linspace(0, 1, n + 1),
            lambda_space=10.0,
            operator=Operator(0.1 * np.eye(2), forcing=0.5),
            intervals=None,
        ).fit(Observations(east, north, 0, truth(east, north, 0)))
        errors.append(rmse(fit.predict(x, y, t), truth(x, y, t)))
    assert np.log2(np.divide(errors[:-1], errors[1:])).min() > 1.7


def test_a_fixed_value_holds_against_the_data_and_has_no_error():
    fit = Smoother(square(8), operator=Operator(boundaries=[FixedValue(WEST, 3)])).fit(scattered())
    found = fit.evaluate(Places(np.zeros(5), np.linspace(0, 1, 5)), np.full(5, 0.4))
    np.testing.assert_allclose(found["estimate"], 3, atol=1e-9)
    np.testing.assert_allclose(found["std_error"], 0, atol=1e-6)


def test_strong_advection_leaves_no_ripples():
    ends = [FixedValue(WEST, 0), FixedValue(EAST, 1)]
    mesh = square(12)
    steady, _ = Operator(advection=[1e4, 0], boundaries=ends).on(mesh).steady_state()
    assert np.abs(steady[mesh.nodes[:, 0] < 0.7]).max() < 0.05


@pytest.mark.parametrize("direction", [30, 110])
def test_anisotropy_is_found(direction):
    rng = np.random.default_rng(direction)
    x, y, t = table(rng.random((150, 2)), np.arange(8.0))
    angle = np.radians(direction)
    along, across = x * sin(angle) + y * cos(angle), x * cos(angle) - y * sin(angle)
    noise = gaussian_filter(rng.normal(size=(8, 160, 160)), (0, 9, 3))
    value = map_coordinates(noise / noise.std(), [t, 80 + 40 * along, 80 + 40 * across])
    found, ratio = estimate_anisotropy(
        square(13), Observations(x, y, t, value + rng.normal(0, 0.1, len(x)))
    )
    assert abs(found - direction) < 10
    assert ratio > 1.8


def test_a_cycle_joins_its_ends_and_survives_saving():
    def truth(x, y, t):
        return x + (1 + y) * sin(2 * pi * t / 0.25)

    mesh = square(6)
    fit = Smoother(mesh, period=0.25).fit(scattered(truth))
    x, y, t = np.random.default_rng(1).random((3, 200))
    assert rmse(fit.predict(x, y, t), truth(x, y, t)) < 0.07
    again = SmoothFit.from_arrays(fit.to_arrays(), mesh)
    np.testing.assert_allclose(again.predict(x, y, t + 10), fit.predict(x, y, t), atol=1e-9)


def mean_of_wave(polygon, start, end):
    west, south, east, north = polygon.bounds
    share = (np.arange(12) + 0.5) / 12
    axes = (
        west + (east - west) * share,
        south + (north - south) * share,
        start + (end - start) * share,
    )
    return wave(*np.meshgrid(*axes)).mean()


def test_totals_over_areas_and_periods_give_their_density():
    edges = [0, 0.1, 0.3, 0.45, 0.7, 0.8, 1]
    spans = list(zip(edges, edges[1:]))
    rows = [(box(w, s, e, n), a, b) for w, e in spans for s, n in spans for a, b in spans]
    totals = [mean_of_wave(p, a, b) * p.area * (b - a) for p, a, b in rows]
    data = ArealObservations(*zip(*rows), totals, summed_over="both")
    x, y, t = np.random.default_rng(1).uniform(0.1, 0.9, (3, 300))
    assert rmse(Smoother(square(12)).fit(data).predict(x, y, t), wave(x, y, t)) < 0.015


def test_the_mean_over_a_polygon_and_its_error_match_a_dense_computation():
    mesh, data, region = square(6), scattered(), box(0.2, 0.1, 0.7, 0.5)
    fit = Smoother(mesh, "classic", [0, 0.5, 1], 1e-3, 1e-2, regions=[region, box(5, 5, 6, 6)]).fit(
        data
    )
    model = models.classic(mesh, fit.time, Operator())
    design = dense_design(model, data.x, data.y, data.t)
    inverse = np.linalg.inv(
        design.T @ design + dense_penalty(model, [1e-3, 1e-2] * model.scale_factors)
    )
    share = (np.arange(50) + 0.5) / 50
    x, y = (axis.ravel() for axis in np.meshgrid(0.2 + 0.5 * share, 0.1 + 0.4 * share))
    row = dense_design(model, x, y, np.full(len(x), 0.25)).mean(axis=0)
    [estimate], [error] = fit.region_means([0.25])
    assert estimate[0] == pytest.approx(row @ inverse @ design.T @ data.value, abs=2e-3)
    assert error[0] == pytest.approx(
        np.sqrt(fit.field.factors["field_variance"] * row @ inverse @ row), rel=0.02
    )
    assert np.isnan([estimate[1], error[1]]).all()


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"diffusion": [[1, 2], [2, 1]]}, "not symmetric and positive definite"),
        ({"advection": [1, 2, 3]}, "advection must be a vector"),
        ({"reaction": -1}, "zero or more"),
        ({"boundaries": [FixedValue(LineString([(3, 3), (4, 4)]), 1)]}, "touches no part"),
    ],
)
def test_bad_operators_are_refused(terms, message):
    with pytest.raises(InputError, match=message):
        Smoother(square(4), operator=Operator(**terms)).fit(scattered())
