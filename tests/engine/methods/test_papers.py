"""The options of docs/papers.md against dense transcriptions of each paper's equations."""

import itertools

import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.spatial.distance import cdist
from scipy.stats import norm, spearmanr
from squares import square, table, wave

from shorefield.engine import (
    SLI,
    FunctionalPCA,
    Observations,
    QuantileRegression,
    ShorefieldWarning,
    Smoother,
)
from shorefield.engine.places import Places

MESH, KNOTS = square(3), np.linspace(0, 2, 4)
SPLINES = BSpline(np.pad(KNOTS, 3, "edge"), np.eye(len(KNOTS) + 2), 3)
ASKED = np.random.default_rng(9).random((3, 20)) * [[1], [1], [2]]


def basis(x, y, t):
    space = MESH.locate(x, y).matrix.toarray()
    return (space[:, :, None] * SPLINES(t)[:, None, :]).reshape(len(x), -1)


def penalty(lambda_space, lambda_time, order=2):
    """λS R₁ᵀR₀⁻¹R₁ ⊗ ∫φφᵀ + λT R₀ ⊗ ∫φ⁽ʳ⁾φ⁽ʳ⁾ᵀ, assembled without the engine."""
    mass, stiffness = np.zeros((2, len(MESH.nodes), len(MESH.nodes)))
    for corners in MESH.triangles:
        frame = np.c_[np.ones(3), MESH.nodes[corners]]
        area, gradients = abs(np.linalg.det(frame)) / 2, np.linalg.inv(frame)[1:]
        mass[np.ix_(corners, corners)] += area * (1 + np.eye(3)) / 12
        stiffness[np.ix_(corners, corners)] += area * gradients.T @ gradients
    t = (np.arange(6000) + 0.5) / 3000
    plain, derived = (SPLINES(t, d).T @ SPLINES(t, d) / 3000 for d in (0, order))
    in_space = np.kron(stiffness @ np.linalg.solve(mass, stiffness), plain)
    return lambda_space * in_space + lambda_time * np.kron(mass, derived)


def stations(count, dates, noise, missing=0.3):
    rng = np.random.default_rng(0)
    x, y, t = table(rng.random((count, 2)), np.linspace(0, 2, dates))
    kept = rng.random(len(x)) >= missing
    x, y, t = x[kept], y[kept], t[kept]
    return x, y, t, wave(x, y, t) + rng.normal(0, noise, len(x))


@pytest.mark.parametrize("order", [1, 2, 3])
def test_bernardi_with_any_order_of_the_time_penalty(order):
    x, y, t, value = stations(20, 7, 0.1, missing=0)
    w = np.random.default_rng(1).normal(size=(len(x), 1))
    value = value + 2 * w[:, 0]
    lambdas = {"lambda_space": 0.01, "lambda_time": 3.0}
    smoother = Smoother(MESH, model="classic", knots=KNOTS, time_order=order, **lambdas)
    fit = smoother.fit(Observations(x, y, t, value, w))

    b, q = basis(x, y, t), np.eye(len(x)) - w @ np.linalg.pinv(w)
    c = np.linalg.solve(b.T @ q @ b + penalty(**lambdas, order=order), b.T @ q @ value)
    assert fit.predict(*ASKED) == pytest.approx(basis(*ASKED) @ c, abs=1e-4)
    assert fit.beta == pytest.approx(np.linalg.pinv(w) @ (value - b @ c), abs=1e-5)


def test_arnone_with_gaps_gcv_and_wald_intervals():
    x, y, t, value = stations(30, 9, 0.3, missing=0.4)
    smoother = Smoother(MESH, model="classic", knots=KNOTS, tuning="gcv", intervals="wald")
    fit, b = smoother.fit(Observations(x, y, t, value)), basis(x, y, t)

    def dense(*lambdas):
        solver = np.linalg.solve(b.T @ b + penalty(*lambdas), b.T)
        squares, left = np.sum((value - b @ solver @ value) ** 2), len(b) - np.trace(b @ solver)
        return len(b) * squares / left**2, squares / left, basis(*ASKED) @ solver

    chosen = np.array([fit.summary()["settings"][f"lambda_{axis}"] for axis in ("space", "time")])
    gcv, noise, at_asked = dense(*chosen)
    assert gcv <= 1.005 * min(
        dense(*at)[0] for at in itertools.product(np.logspace(-4, 1, 6), repeat=2)
    )
    found = fit.evaluate(Places(*ASKED[:2]), ASKED[2])
    assert found["estimate"] == pytest.approx(at_asked @ value, abs=1e-4)
    # The engine's variance comes from a thousand random draws.
    assert found["std_error"] == pytest.approx(np.sqrt(noise * np.sum(at_asked**2, 1)), rel=0.1)


def units_with_gaps(count=10):
    rng = np.random.default_rng(0)
    x, y, t = cells = table(MESH.nodes, KNOTS)
    patterns = np.array([np.cos(np.pi * x) * (1 + t), np.cos(np.pi * y) * np.cos(t)])
    matrix = 5 + x + rng.normal(0, [1, 0.7], (count, 2)) @ patterns
    matrix += rng.normal(0, 0.5, matrix.shape)
    matrix[rng.random(matrix.shape) < 0.3] = np.nan
    data = Observations(*np.tile(cells, count), matrix.ravel())
    return cells, matrix, data, np.repeat(np.arange(count), len(x))


def majorise_minimise(cells, matrix, *lambdas):
    """Sections 4.2 and 4.3, about a smooth mean. Returns the fit and the two components."""
    b = basis(*cells)
    smoother = b @ np.linalg.solve(b.T @ b + penalty(*lambdas), b.T)
    fit = np.full(matrix.shape, np.nanmean(matrix))
    for _ in range(60):
        imputed = np.where(np.isnan(matrix), fit, matrix)
        rest, components = imputed - imputed.mean(axis=0), []
        fit = np.tile(smoother @ imputed.mean(axis=0), (len(matrix), 1))
        for _ in range(2):
            score = np.linalg.eigh(rest @ smoother @ rest.T)[1][:, -1]  # propositions 2 and 3
            components.append(smoother @ rest.T @ score)
            rest, fit = (
                rest - np.outer(score, components[-1]),
                fit + np.outer(score, components[-1]),
            )
    return fit, components


def test_palummo_with_random_folds():
    cells, matrix, data, unit = units_with_gaps()
    fit = FunctionalPCA(MESH, 2, model="classic", tuning="kfold", folds=4).fit(data, unit)
    summary = fit.summary()
    assert all(weights == summary["smoothing"][0] for weights in summary["smoothing"])
    chosen = np.array(list(summary["smoothing"][0].values()))

    expected, components = majorise_minimise(cells, matrix, *chosen)
    assert fit.predict(data.x, data.y, data.t, unit) == pytest.approx(expected.ravel(), abs=5e-3)
    for found, component in zip(fit.components(*cells), components):
        component = component / np.sqrt(np.mean(component**2)) * np.sign(component @ found)
        assert found == pytest.approx(component, abs=5e-3)

    seen = ~np.isnan(matrix)
    fold = np.full(matrix.shape, -1)
    fold[seen] = np.random.default_rng(0).permutation(seen.sum()) % 4

    def error(lambdas):  # (13)
        trials = (
            majorise_minimise(cells, np.where(fold == k, np.nan, matrix), *lambdas)
            for k in range(4)
        )
        return np.mean([np.mean((matrix - t[0])[fold == k] ** 2) for k, t in enumerate(trials)])

    least = error(chosen)
    assert summary["cross_validation"]["mean_squared_error"] == pytest.approx(least, rel=0.01)
    assert all(
        least < 1.002 * error(chosen * step) for step in ([10, 1], [0.1, 1], [1, 10], [1, 0.1])
    )


def expectation_maximisation(design, value, level, weight_of_penalty):
    """(6) and (7) until they rest, for covariates that the penalty leaves out. Also gives df."""
    size = np.ones(len(value))
    for _ in range(1500):
        weighted = design.T / (2 * len(value) * size)
        solver = np.linalg.solve(weighted @ design + weight_of_penalty, weighted)
        theta = solver @ (value - (1 - 2 * level) * size)
        size = np.maximum(np.abs(value - design @ theta), 1e-6)
    return theta, np.sum(design.T * solver)


def test_di_battista_with_gcv_on_values_that_pile_up():
    x, y, t, value = stations(25, 8, 0.4)
    w = np.random.default_rng(1).normal(size=len(x))
    value = np.maximum(value + 0.5 * w, 0.3)
    assert np.mean(value == 0.3) > 0.1
    regression = QuantileRegression(MESH, 0.3, model="classic", tuning="gcv", knots=KNOTS)
    fit = regression.fit(Observations(x, y, t, value, w))
    settings, (gcv,) = fit.summary()["settings"], fit.summary()["gcv"]

    design = np.c_[basis(x, y, t), w]
    weights = np.pad(penalty(*settings["lambda_space"], *settings["lambda_time"]), (0, 1))
    theta, df = expectation_maximisation(design, value, 0.3, weights)
    assert fit.predict(*ASKED)[0] == pytest.approx(basis(*ASKED) @ theta[:-1], abs=0.01)
    assert fit.beta[0, 0] == pytest.approx(theta[-1], abs=0.005)
    assert gcv["df"] == pytest.approx(df, rel=0.05)
    residuals, epsilon = value - design @ theta, gcv["epsilon"]
    rounded = -0.7 * residuals + epsilon * np.log1p(np.exp(residuals / epsilon))
    assert gcv["score"] == pytest.approx(rounded.sum() / (len(x) - df), rel=0.01)  # (8)


def test_di_battista_s_standard_error_of_the_field():
    x, y, t, value = stations(150, 12, 0.4)
    lambdas = {"lambda_space": 1e-5, "lambda_time": 1e-4}
    regression = QuantileRegression(MESH, 0.7, model="classic", knots=KNOTS, **lambdas)
    fit = regression.fit(Observations(x, y, t, value))
    b, density = basis(x, y, t), norm.pdf(norm.ppf(0.7)) / 0.4
    d0, d1 = 0.7 * 0.3 * b.T @ b / len(b), density * b.T @ b / len(b) + penalty(**lambdas)
    at = np.linalg.solve(d1, basis(*ASKED).T)
    expected = np.sqrt(np.sum(at * (d0 @ at), axis=0) / len(b))  # proposition 4.1
    restored = type(fit).from_arrays(fit.to_arrays(), MESH)
    found = restored.evaluate(Places(*ASKED[:2]), ASKED[2])["q0.7_std_error"]
    assert found == pytest.approx(expected, rel=0.2)  # the engine has to estimate the density


def sli_precision(points, k, mu, c1, asked=0):
    """λ J: (8), (9b), (13) and (14), with the quadratic kernel. The first points are `asked`."""
    w = 1
    for part, order, factor in zip((points[:, :2], points[:, 2:]), k, mu):
        bandwidth = factor * np.sort(cdist(part, np.unique(part, axis=0)))[:, order]
        w = w * np.maximum(1 - (cdist(part, part) / bandwidth[:, None]) ** 2, 0)
    u = (w + w.T) / w[asked:, asked:].sum()
    return np.eye(len(u)) / (len(u) - asked) + c1 * (np.diag(u.sum(axis=1)) - u)


def left_out_error(precision, value, mean):
    """(23)"""
    return np.sqrt(np.mean((precision @ (value - mean) / np.diag(precision)) ** 2))


def test_hristopulos_with_given_parameters():
    x, y, t, value = stations(60, 6, 0.2, missing=0)
    value, points = value + 5, np.c_[x, y, t]
    given = {"k_space": 4, "k_time": 2, "mu_space": 1.7, "mu_time": 1.3, "c1": 20}
    fit = SLI(model="classic", **given).fit(Observations(x, y, t, value))
    summary = fit.summary()
    precision, mean = sli_precision(points, (4, 2), (1.7, 1.3), 20), summary["settings"]["mean"]
    errors = [left_out_error(precision, value, mean + step) for step in (0, -0.01, 0.01)]
    assert np.argmin(errors) == 0
    scale = (value - mean) @ precision @ (value - mean) / len(value)  # (24)
    order = np.lexsort((t, y, x))
    assert fit.precision().toarray() == pytest.approx(precision[order][:, order] / scale)

    estimate = np.empty(len(value))
    for g in (t == date for date in np.unique(t)):  # (20)
        estimate[g] = mean - np.linalg.solve(
            precision[g][:, g], precision[g][:, ~g] @ (value - mean)[~g]
        )
    error, scores = estimate - value, summary["leave_one_slice_out"]
    assert scores["rmse"] == pytest.approx(np.sqrt(np.mean(error**2)))
    assert scores["mare"] == pytest.approx(np.mean(np.abs(error / value)))
    assert scores["spearman"] == pytest.approx(spearmanr(estimate, value)[0])


def test_hristopulos_tuned_and_in_a_gap():
    x, y, t, value = stations(20, 8, 0.2, missing=0)
    points = np.c_[x, y, t]
    fit = SLI(model="classic").fit(Observations(x[1:], y[1:], t[1:], value[1:]))
    fit = type(fit).from_arrays(fit.to_arrays(), None)
    found = fit.summary()["settings"]
    mean, c1, mu = (
        found["mean"],
        found["rigidity"],
        (found["space_bandwidth"], found["time_bandwidth"]),
    )

    def error(mu, c1):
        return left_out_error(sli_precision(points[1:], (3, 3), mu, c1), value[1:], mean)

    grid = itertools.product((0.5, 1, 2), (0.5, 1, 2), (10, 300))
    assert error(mu, c1) < 1.002 * min(error((s, t), c) for s, t, c in grid)

    row = sli_precision(points, (3, 3), mu, c1, asked=1)[0] / found["scale"]
    at_gap = fit.evaluate(Places(x[:1], y[:1]), t[:1])
    assert at_gap["estimate"] == pytest.approx(mean - row[1:] @ (value[1:] - mean) / row[0])
    assert at_gap["std_error"] ** 2 == pytest.approx(1 / row[0])  # (21)


def test_bandwidths_that_the_lists_of_neighbours_cut_short_are_reported():
    with pytest.warns(ShorefieldWarning, match="cut short"):
        SLI(model="classic", mu_space=1, mu_time=30, c1=1).fit(Observations(*stations(4, 50, 0.1)))
