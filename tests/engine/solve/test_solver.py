import numpy as np
import pytest
from shapely.geometry import LineString
from squares import dense_design, dense_penalty, square, table, wave

from shorefield.engine import FixedValue, Observations, Operator, ShorefieldWarning
from shorefield.engine.fem import models
from shorefield.engine.fem.time import Harmonics, basis_on
from shorefield.engine.field.mesh_field import FieldVariance
from shorefield.engine.field.parts import Query
from shorefield.engine.field.problem import Problem, on_mesh
from shorefield.engine.selection.tuning import Fold, holdout_loss
from shorefield.engine.solve import modes, system
from shorefield.engine.solve.system import System
from shorefield.engine.solve.variance import EffectiveDof

SPLINES = basis_on(np.linspace(0, 1, 7))
CURRENT = Operator(0.05 * np.eye(2), advection=[0.6, 0.2])
WALL = Operator(boundaries=[FixedValue(LineString([(0, 0), (0, 1)]), 0)])
MODELS = {
    "classic": lambda mesh: models.classic(mesh, SPLINES, Operator()),
    "adaptive": lambda mesh: models.adaptive(mesh, SPLINES, Operator()),
    "current": lambda mesh: models.adaptive(mesh, SPLINES, CURRENT),
    "parabolic": lambda mesh: models.parabolic(mesh, SPLINES, CURRENT),
    "wall": lambda mesh: models.classic(mesh, SPLINES, WALL),
    "cycle": lambda mesh: models.adaptive(mesh, Harmonics(1.1, 7), Operator()),
}


class Case:
    """Weighted values with a large gap, and their system as dense matrices."""

    def __init__(self, name="adaptive", gridded=True, sites=150):
        rng, mesh = np.random.default_rng(0), square(9)
        x, y, t = table(rng.random((sites, 2)), np.linspace(0, 1, 9))
        if not gridded:
            x, y, t = rng.random((3, 900))
        value = wave(x, y, t) + rng.normal(0, 0.1, len(x))
        value[(x > 0.5) & (abs(t - 0.5) < 0.2)] = np.nan
        given = Observations(x, y, t, value, weights=rng.uniform(0.5, 2, len(x)))
        self.data, located = on_mesh(given, mesh, None)
        self.model = MODELS[name](mesh)
        self.problem = Problem(self.model, self.data, located)
        self.theta = self.model.start(self.data.weights)
        self.free = np.repeat(self.model.equation.free, self.model.time.size)
        self.design = dense_design(self.model, self.data.x, self.data.y, self.data.t) * self.free
        self.gram = self.design.T * self.data.weights @ self.design
        whole = self.gram + dense_penalty(self.model, self.theta) + np.diag(~self.free)
        self.inverse = np.linalg.inv(whole) * self.free
        self.solution = self.inverse @ (self.design.T @ (self.data.weights * self.data.value))

    def solver(self, coarse):
        parts = self.problem.design, self.data.weights, self.model.terms, self.problem.modes
        return System(*parts, coarse).at(self.theta)


@pytest.mark.parametrize("large", [False, True], ids=["by modes", "by frequencies"])
@pytest.mark.parametrize("name", MODELS)
def test_agrees_with_a_dense_solve(name, large, monkeypatch):
    if large:
        monkeypatch.setattr(modes, "MOST_DENSE_NODES", 0)
    case = Case(name)
    solver = case.solver(coarse=20)
    assert solver.fit(case.data.value).iterations <= 40
    found = solver.fit(case.data.value, tolerance=1e-7).coefficients
    np.testing.assert_allclose(found.ravel(), case.solution, atol=1e-5)


def test_observations_at_any_place_and_time():
    case = Case(gridded=False)
    found = case.solver(coarse=20).fit(case.data.value, tolerance=1e-7).coefficients
    np.testing.assert_allclose(found.ravel(), case.solution, atol=1e-5)


def test_an_unfinished_solve_says_so(monkeypatch):
    case = Case()
    monkeypatch.setattr(system, "_MOST_ITERATIONS", 2)
    with pytest.warns(ShorefieldWarning, match="did not converge"):
        assert not case.solver(coarse=4).fit(case.data.value).converged


@pytest.mark.parametrize(("coarse", "within"), [(100, 1e-6), (20, 0.05)])
def test_degrees_of_freedom(coarse, within):
    case = Case()
    expected = np.trace(case.inverse @ case.gram)
    assert EffectiveDof(1e-3)(case.solver(coarse)) == pytest.approx(expected, rel=within)


@pytest.mark.parametrize(("coarse", "share"), [(100, 1), (30, 0.97)], ids=["whole", "sampled"])
@pytest.mark.parametrize("name", ["classic", "adaptive", "wall"])
def test_standard_errors_are_within_a_tenth(name, coarse, share):
    """Everywhere for a small system, and nearly everywhere by the sampling of large ones."""
    case = Case(name)
    x, y, t = np.random.default_rng(1).random((3, 400))
    rows = dense_design(case.model, x, y, t)
    variance = FieldVariance.from_solver(case.solver(coarse), case.model.mesh, case.model.time)
    found = variance.at(Query(x, y, case.model.mesh.locate(x, y), None, t))[0]
    ratio = np.sqrt(found / np.sum(rows @ case.inverse * rows, axis=1))
    assert np.mean(np.abs(ratio - 1) < 0.1) >= share


def test_wald_standard_errors():
    case = Case("classic")
    x, y, t = np.random.default_rng(1).random((3, 400))
    rows = dense_design(case.model, x, y, t) @ case.inverse
    variance = FieldVariance.from_solver(
        case.solver(100), case.model.mesh, case.model.time, wald=True
    )
    found = variance.at(Query(x, y, case.model.mesh.locate(x, y), None, t))[0]
    assert np.abs(np.sqrt(found / np.sum(rows @ case.gram * rows, axis=1)) - 1).max() < 0.1


def test_the_gradient_of_the_loss_that_tuning_uses_is_that_of_dense_finite_differences():
    case, rng = Case("current", sites=40), np.random.default_rng(2)
    weights, values, site = case.data.weights, case.data.value, case.data.layout.site
    columns = rng.normal(0, 0.1, (len(values), 1))
    masks = [(rng.random(len(values)) < 0.15) | (site % 10 == fold) for fold in range(2)]
    new = np.concatenate([np.isin(site[mask], site[~mask], invert=True) for mask in masks])
    assert 0.1 < new.mean() < 0.9

    def dense(z):
        rest, penalty = values - columns @ z[-1:], dense_penalty(case.model, np.exp(z[:-1]))
        squares = []
        for mask in masks:
            seen = case.design.T * (weights * ~mask)
            fitted = case.design @ np.linalg.solve(seen @ case.design + penalty, seen @ rest)
            squares += list((weights * (rest - fitted) ** 2)[mask])
        at_known, at_new = np.bincount(new, squares)
        return at_known ** (1 - new.mean()) * at_new ** new.mean()

    at = np.r_[np.log(case.theta), 0.5]
    expected = [(dense(at + step) - dense(at)) / 1e-5 for step in 1e-5 * np.eye(len(at))]
    folds = [Fold(case.problem.system(weights * ~mask), mask, values, columns) for mask in masks]
    total, *gradient = holdout_loss(folds, weights)(case.theta, at[-1:])
    assert total == pytest.approx(dense(at), rel=1e-3)
    np.testing.assert_allclose(np.concatenate(gradient), expected, rtol=0.03, atol=2e-3)


def test_few_modes_stand_in_for_the_mesh_at_few_sites(monkeypatch):
    monkeypatch.setattr(system, "_SMALL", 0)
    case = Case(sites=12)
    case.problem = Problem(
        models.adaptive(square(12), SPLINES, Operator()), *on_mesh(case.data, square(12), None)
    )
    whole, quick = (
        make(case.data.weights) for make in (case.problem.system, case.problem.quick_system)
    )
    fitted = [
        s.design.matvec(s.at(case.theta).fit(case.data.value).coefficients) for s in (whole, quick)
    ]
    assert quick.design.shape[0] < whole.design.shape[0] / 3
    np.testing.assert_allclose(*fitted, atol=0.01)
