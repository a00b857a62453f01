"""The sparse code against a dense transcription of the paper's formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from shorefield.engine import SLI, InputError, Observations
from shorefield.engine.methods.sli import KERNELS
from shorefield.engine.methods.sli.cells import CellData, Neighbourhood
from shorefield.engine.methods.sli.composite import Composite
from shorefield.engine.methods.sli.interactions import Parameters
from shorefield.engine.methods.sli.neighbours import PointSet
from shorefield.engine.methods.sli.product import Product
from shorefield.engine.methods.sli.separable import Separable
from shorefield.engine.methods.sli.variance import VarianceModel

FORMULAS = {
    "triangular": lambda u: 1 - u,
    "quadratic": lambda u: 1 - u**2,
    "quartic": lambda u: (1 - u**2) ** 2,
    "tricubic": lambda u: (1 - u**3) ** 3,
}
RIDGE, SPEED, MU_S, MU_T = 0.3, 0.2, 1.4, 0.9


def small_table(seed=0, sites=7, dates=5, kept=0.8):
    rng = np.random.default_rng(seed)
    site, date = np.nonzero(rng.random((sites, dates)) < kept)
    places, times = rng.random((sites, 2)), np.cumsum(rng.uniform(0.5, 2, dates))
    value = rng.normal(size=len(site))
    return CellData.from_points(
        PointSet(places[site]), times[date], value, np.ones(len(site)), Neighbourhood()
    )


def points_of(cells):
    return np.column_stack([cells.layout.sites[cells.site], cells.times[cells.date]])


def local(metric, cells, kernel="quadratic"):
    if metric == "composite":
        return Composite(cells, kernel, RIDGE, VarianceModel(), SPEED, MU_S)
    return Separable(cells, kernel, RIDGE, VarianceModel(), MU_S, MU_T)


def dense_weights(metric, points, kernel="quadratic"):
    """(7) and (8), with bandwidths from the third nearest neighbour."""

    def factor(coordinates, mu):
        third = np.sort(cdist(coordinates, np.unique(coordinates, axis=0)))[:, 3]
        u = cdist(coordinates, coordinates) / (mu * third[:, None])
        return np.where(u < 1, FORMULAS[kernel](u), 0)

    if metric == "composite":
        return factor(points * [1, 1, SPEED], MU_S)
    return factor(points[:, :2], MU_S) * factor(points[:, 2:], MU_T)


def dense_precision(weights, c0, c1):
    """(9b), (13) and (14), for λ = 1."""
    u = weights / weights.sum()
    return c0 * np.eye(len(u)) + c1 * (np.diag((u + u.T).sum(axis=1)) - u - u.T)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("metric", ["separable", "composite"])
def test_precision_and_scale_equal_the_formulas(metric, kernel):
    cells = small_table()
    weights, x = dense_weights(metric, points_of(cells), kernel), cells.value
    c1 = weights.sum() / len(x) / RIDGE
    unscaled = dense_precision(weights, 1 / len(x), c1)
    scale = x @ unscaled @ x / len(x)  # (24)
    field = local(metric, cells, kernel)
    assert field.rigidity_and_scale() == pytest.approx((c1, scale))
    np.testing.assert_allclose(field.precision().toarray(), unscaled / scale, atol=1e-12)


@given(
    st.sampled_from(["separable", "composite"]),
    st.sampled_from(list(KERNELS)),
    st.integers(0, 1000),
    st.integers(1, 50),
    st.integers(1, 6),
)
def test_precision_is_symmetric_and_positive_definite(metric, kernel, seed, sites, dates):
    matrix = local(metric, small_table(seed, sites, dates, 1), kernel).precision().toarray()
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-12)
    assert np.linalg.eigvalsh(matrix).min() > 0


@pytest.mark.parametrize("metric", ["separable", "composite"])
def test_joint_prediction_and_its_variance_equal_the_formulas(metric):
    cells = small_table(sites=6)
    asked = np.random.default_rng(1).random((4, 3)) * [1, 1, 5]
    field, n = local(metric, cells), len(cells)
    weights = dense_weights(metric, np.vstack([points_of(cells), asked]))
    matrix = dense_precision(weights, 1 / n, weights.sum() / n / RIDGE)
    matrix /= field.rigidity_and_scale()[1]
    estimate, variance = field.jointly(PointSet(asked[:, :2]), asked[:, 2])
    expected = -np.linalg.solve(matrix[n:, n:], matrix[n:, :n] @ cells.value)  # (20)
    np.testing.assert_allclose(estimate, expected, atol=1e-8)
    np.testing.assert_allclose(variance, 1 / np.diag(matrix)[n:])  # (21)


def test_a_gap_alone_has_the_estimate_of_the_joint_formula():
    cells = small_table()
    site, date = np.argwhere(cells.layout.table() == 0)[0]
    point, t = cells.sites.points[[site]], cells.times[[date]]
    field = local("separable", cells)
    assert field.at(point)(t)[0] == pytest.approx(field.jointly(point, t)[0])


def test_the_product_fills_gaps_as_a_dense_solve_does():
    cells = small_table(sites=12, dates=9, kept=0.7)
    field = Product.tuned(cells, Parameters())
    space = field.space.precision(field.space.couplings(cells.sites)).toarray()
    time = field.time.precision(field.time.couplings(cells.dates)).toarray()
    matrix, x = np.kron(space, time), field.anomalies.ravel()
    gap = cells.layout.table().ravel() == 0
    expected = -np.linalg.solve(matrix[gap][:, gap], matrix[gap][:, ~gap] @ x[~gap])
    np.testing.assert_allclose(x[gap], expected, atol=1e-3)


def test_a_fit_offers_the_published_results_only_for_the_published_metrics():
    cells = small_table()
    x, y, t = points_of(cells).T
    data = Observations(x, y, t, cells.value + 10)
    fit = SLI(metric="separable").fit(data)
    assert fit.precision().shape == (len(x), len(x))
    np.testing.assert_allclose(fit.predict_jointly(x, y, t)[0], data.value)
    with pytest.raises(InputError, match="metric='separable'"):
        SLI(metric="product").fit(data).predict_jointly(x, y, t)
