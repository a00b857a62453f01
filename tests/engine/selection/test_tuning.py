import numpy as np
import pytest
from squares import square, table

from shorefield.engine import Observations, Operator
from shorefield.engine.fem import models
from shorefield.engine.fem.time import time_basis
from shorefield.engine.field.problem import Problem, on_mesh
from shorefield.engine.selection.tuning import search


def cloudy_problem(dates):
    x, y, t = table(square(39).nodes, np.arange(float(dates)))
    centre = np.random.default_rng(0).random((dates, 2))[t.astype(int)]
    cloud = np.hypot(x - centre[:, 0], y - centre[:, 1]) < 0.35
    data, sites = on_mesh(Observations(x, y, t, np.where(cloud, np.nan, x)), square(3), None)
    return Problem(models.adaptive(sites.mesh, time_basis(data.layout), Operator()), data, sites)


def test_one_pooled_fold_tries_as_many_dates_as_two():
    problem = cloudy_problem(120)
    [pooled], apart = problem.holdout(pooled=True).folds, problem.holdout().folds
    assert len(apart) == 2
    date = problem.data.layout.date
    assert len(set(date[pooled])) >= len(set(date[apart[0] | apart[1]]))
    assert pooled.mean() < 0.35


def test_a_short_series_keeps_its_folds():
    assert len(cloudy_problem(90).holdout(pooled=True).folds) == 2


@pytest.mark.parametrize("seed", range(5))
def test_the_search_finds_a_minimum_through_the_noise_of_rough_solves(seed):
    best, rng = np.array([2.0, -3.0, 0.5]), np.random.default_rng(seed)

    def loss(theta, shares):
        off = np.log(theta) - best
        return 1 + 0.02 * off @ off + rng.normal(0, 0.002), 0.04 * off, shares

    found = search(loss, np.ones(3), np.ones(3, bool), evidence=1e4)
    np.testing.assert_allclose(np.log(found.theta), best, atol=0.4)
    assert found.evaluations <= 8
