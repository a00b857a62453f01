import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm
from squares import dense_design, dense_penalty, rmse, scattered, square, wave

from shorefield.engine import Observations, Operator, QuantileRegression
from shorefield.engine.fem import models
from shorefield.engine.fem.time import basis_on
from shorefield.engine.field.problem import Problem, on_mesh
from shorefield.engine.methods.quantile.pinball import Pinball, PinballFold, QuantileSolver

MESH, KNOTS = square(2), [0.0, 0.5, 1.0]
LAMBDAS = np.array([2e-4, 1e-3])

pytestmark = pytest.mark.filterwarnings("ignore:Too few data")


def with_covariate(count, seed=0):
    data = scattered(count=count, noise=0.3, seed=seed)
    covariate = np.random.default_rng(99 + seed).normal(size=count)
    return Observations(data.x, data.y, data.t, data.value + 2 * covariate, covariate)


def problem_of(data, build=models.classic, mesh=MESH):
    return Problem(build(mesh, basis_on(KNOTS), Operator()), *on_mesh(data, mesh, None))


class Programme:
    """The paper's objective as a quadratic programme, with a slack for each positive residual."""

    def __init__(self, problem, level):
        data, model = problem.data, problem.model
        self.level, self.value = level, data.value
        self.design = np.c_[dense_design(model, data.x, data.y, data.t), data.covariates]
        self.penalty = np.pad(dense_penalty(model, LAMBDAS * model.scale_factors), (0, 1))

    def objective(self, z):
        r = self.value - self.design @ z
        return np.mean(r * (self.level - (r < 0))) + z @ self.penalty @ z / 2

    def optimum(self):
        n, size = self.design.shape
        linear = np.r_[(1 - self.level) * self.design.sum(axis=0), np.ones(n)]
        square = np.pad(n * self.penalty, (0, n))
        covers = np.c_[self.design, np.eye(n)]
        found = minimize(
            lambda z: (linear @ z + z @ square @ z / 2, linear + square @ z),
            np.r_[np.zeros(size), np.abs(self.value)],
            jac=True,
            method="SLSQP",
            bounds=[(None, None)] * size + [(0, None)] * n,
            constraints={
                "type": "ineq",
                "fun": lambda z: covers @ z - self.value,
                "jac": lambda _: covers,
            },
            options={"maxiter": 1000, "ftol": 1e-9},
        )
        assert found.success
        return self.objective(found.x[:size])


@pytest.mark.parametrize("level", [0.1, 0.5, 0.95])
def test_admm_and_em_reach_the_optimum_of_a_quadratic_programme(level):
    data = with_covariate(70)
    data.value[::9] = np.nan
    problem = problem_of(data)
    programme = Programme(problem, level)
    optimum = programme.optimum()

    space, time = LAMBDAS
    fit = QuantileRegression(
        MESH, level, model="classic", knots=KNOTS, lambda_space=space, lambda_time=time
    ).fit(data)
    field = fit.parts.fields[0] - fit.parts.covariate_centre @ fit.beta[0]
    assert programme.objective(np.r_[field.ravel(), fit.beta[0]]) == pytest.approx(
        optimum, rel=1e-3
    )

    seen = problem.data
    em = QuantileSolver(
        problem.system(np.ones(len(seen))), Pinball(level, 0.5, 1e-5), seen.covariates
    )
    em.em(len(seen) * LAMBDAS * problem.model.scale_factors, seen.value, 1e-4)
    assert programme.objective(np.r_[em.field.ravel(), em.beta]) == pytest.approx(optimum, rel=1e-3)


def test_the_slopes_for_tuning_are_near_finite_differences():
    problem = problem_of(scattered(count=500, noise=0.3), models.adaptive, square(4))
    data, withheld = problem.data, 1.0 * (problem.data.x > 0.7)
    part = np.sin(9 * data.y)[:, None]
    theta, share = 100 * problem.model.start(data.weights), np.array([0.5])

    def score(theta, share):
        descent = QuantileSolver(problem.system(1 - withheld), Pinball(0.7, 0.4, 0.4))
        descent.em(theta, data.value - part @ share, 1e-6)
        return PinballFold(descent, withheld, data.value, part).score(theta, share)

    loss, by_theta, by_share = score(theta, share)
    differences = [score(theta * np.exp(0.01 * step), share)[0] - loss for step in np.eye(6)]
    assert by_theta == pytest.approx(np.array(differences) / 0.01, abs=0.15 * abs(by_theta).max())
    assert by_share[0] == pytest.approx((score(theta, share + 0.01)[0] - loss) / 0.01, rel=0.15)


@pytest.mark.parametrize("tuning", ["gcv", "holdout"])
def test_the_published_model_finds_a_true_quantile(tuning):
    data = with_covariate(1500)
    fit = QuantileRegression(square(4), 0.8, model="classic", tuning=tuning, knots=3).fit(data)
    truth = wave(data.x, data.y, data.t) + 0.3 * norm.ppf(0.8)
    assert rmse(fit.predict(data.x, data.y, data.t)[0], truth) < 0.1
    # The asymptotic standard error of a normal quantile's coefficient.
    expected = 0.3 * np.sqrt(0.8 * 0.2 / 1500) / norm.pdf(norm.ppf(0.8))
    assert fit.std_error[0, 0] == pytest.approx(expected, rel=0.25)
    assert fit.beta[0, 0] == pytest.approx(2, abs=3 * expected)
