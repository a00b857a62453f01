from dataclasses import dataclass

import numpy as np
import pytest
from squares import square, table

from shorefield.engine import Observations, Smoother
from shorefield.engine.field.backfitting import backfit, cross_table
from shorefield.engine.field.parts import Effect, Part
from shorefield.engine.field.problem import Problem, on_mesh
from shorefield.engine.methods.smoothing.smoother import field_model, smoothed


def chequers(x, y):
    return np.sign(np.sin(200 * x) * np.sin(200 * y))


@dataclass
class Amplitude(Effect):
    size: float
    kind = "chequers"
    to_arrays = from_arrays = None

    def at(self, query):
        return self.size * chequers(query.x, query.y)

    def columns(self, layout, sites):
        return self.size * chequers(*layout.sites[layout.site].T)[:, None]

    def shrunk(self, shrinkage):
        return Amplitude(self.size * shrinkage[0])


@dataclass
class Chequers(Part):
    """A pattern too fine for the mesh."""

    pattern: np.ndarray

    def fit(self, so_far):
        return Amplitude(np.average(so_far.residuals * self.pattern, weights=so_far.weights))


@pytest.mark.parametrize("size", [0.0, 0.5])
def test_a_part_after_the_field_is_kept_only_if_it_predicts_withheld_values(size):
    rng = np.random.default_rng(0)
    x, y = rng.random((2, 2000))
    values = x + size * chequers(x, y) + rng.normal(0, 0.1, len(x))
    smoother = Smoother(square(4))
    data, sites = on_mesh(Observations(x, y, 0.0, values), smoother.mesh, None)
    problem = Problem(field_model(smoother, data.layout, None), data, sites)
    fit, model = smoothed(smoother, problem, ([], [Chequers(chequers(x, y))]))
    assert len(model.after) == (size > 0)
    assert np.std(fit.predict(y, x, 0.0) - y - size * chequers(y, x)) < 0.05
    assert fit.summary()["validation"]["rmse"] == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize("pieces", [1, 3])
def test_backfitting_gives_the_offsets_of_dense_least_squares(pieces):
    rng = np.random.default_rng(1)
    kept = rng.random(8 * 30) < 0.7
    columns = (v[kept] for v in table(rng.random((8, 2)), np.arange(30.0)))
    data = Observations(*columns, rng.normal(size=kept.sum()))
    layout, weights = data.layout, rng.uniform(0.5, 2, len(data))
    design = np.hstack([np.eye(8)[layout.site], np.eye(30)[layout.date]])
    root = np.sqrt(weights)
    expected = np.linalg.lstsq(root[:, None] * design, root * data.value, rcond=None)[0][:8]
    rows = [layout.date % pieces == piece for piece in range(pieces)]
    tables = [cross_table(layout.subset(r), data.value[r], weights[r]) for r in rows]
    found = backfit(lambda: tables, np.ones((30, 1)), np.arange(30)).coefficients()[:, 0]
    np.testing.assert_allclose(found - found[0], expected - expected[0], atol=1e-3)
