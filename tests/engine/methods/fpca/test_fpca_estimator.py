import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.linalg import subspace_angles
from shapely.geometry import LineString

from shorefield.engine import FunctionalPCA, InputError, Observations, Operator, ShorefieldWarning
from shorefield.engine.fem import elements
from shorefield.engine.fem.operator import FixedValue
from shorefield.engine.methods.fpca import FpcaFit
from shorefield.engine.methods.fpca import analysis as extraction
from shorefield.engine.methods.fpca.components import elbow

TIMES = np.linspace(0, 1, 5)
UNITS = 12


def patterns(x, y, t):
    return np.array([np.cos(np.pi * x) * (1 + t), np.cos(np.pi * y) * np.cos(np.pi * t)])


def signal(x, y, t, unit):
    scores = np.random.default_rng(1).normal(0, [1.0, 0.6], (UNITS, 2))
    return 5 + x + t + np.sum(scores[unit].T * patterns(x, y, t), axis=0)


def on_nodes(mesh, noise=0.05, missing=0.0):
    """x, y, t, unit and value, by unit, then node, then time."""
    rng = np.random.default_rng(0)
    unit, node, step = np.indices((UNITS, len(mesh.nodes), len(TIMES))).reshape(3, -1)
    where = *mesh.nodes[node].T, TIMES[step], unit
    value = signal(*where) + rng.normal(0, noise, len(unit))
    return *where, np.where(rng.random(len(unit)) < missing, np.nan, value)


def fitted(mesh, x, y, t, unit, value, **settings):
    return FunctionalPCA(mesh, **settings).fit(Observations(x, y, t, value), unit)


def test_complete_data_without_smoothing_give_the_svd(square):
    x, y, t, unit, value = on_nodes(square, noise=0.5)
    bare = {"model": "classic", "lambda_space": 1e-12, "lambda_time": 1e-12}
    fit = fitted(square, x, y, t, unit, value, components=2, **bare)

    matrix = value.reshape(UNITS, -1)
    left, sizes, right = np.linalg.svd(matrix - matrix.mean(axis=0), full_matrices=False)
    scale = np.sign(np.sum(right[:2] ** 3, axis=1)) * np.sqrt(matrix.shape[1])
    cells = x[unit == 0], y[unit == 0], t[unit == 0]
    assert fit.mean(*cells) == pytest.approx(matrix.mean(axis=0), abs=1e-4)
    assert fit.components(*cells) == pytest.approx(right[:2] * scale[:, None], abs=1e-3)
    assert fit.scores == pytest.approx(left[:, :2] * sizes[:2] / scale, abs=1e-3)
    assert fit.explained == pytest.approx(sizes[:2] ** 2 / np.sum(sizes**2), abs=1e-5)


def papers_smoother(mesh, lambda_space, lambda_time):
    """Ψ (ΨᵀΨ + P)⁻¹ Ψᵀ of proposition 3, dense."""
    splines = BSpline(np.pad(TIMES, 3, "edge"), np.eye(len(TIMES) + 2), 3)
    points = (np.arange(4000) + 0.5) / 4000
    in_time, bending = (splines(points, d).T @ splines(points, d) / len(points) for d in (0, 2))
    mass, stiffness = elements.mass(mesh).toarray(), elements.stiffness(mesh).toarray()
    penalty = lambda_space * np.kron(stiffness @ np.linalg.solve(mass, stiffness), in_time)
    penalty += lambda_time * np.kron(mass, bending)
    basis = np.kron(np.eye(len(mass)), splines(TIMES))
    return basis @ np.linalg.solve(basis.T @ basis + penalty, basis.T)


def papers_iteration(matrix, smoother, count):
    """Impute, then take penalised rank-one approximations one by one: sections 4.2 and 4.3."""
    fit = np.full(matrix.shape, np.nanmean(matrix))
    scores = np.random.default_rng(0).normal(size=(count, len(matrix)))
    for _ in range(300):
        imputed = np.where(np.isnan(matrix), fit, matrix)
        rest = imputed - imputed.mean(axis=0)
        fit = np.tile(smoother @ imputed.mean(axis=0), (len(matrix), 1))
        for score in scores:
            for _ in range(3):
                score[:] = rest @ (smoother @ (rest.T @ score))
                score /= np.linalg.norm(score)
            part = np.outer(score, smoother @ (rest.T @ score))
            rest, fit = rest - part, fit + part
    return fit


def test_weighted_updates_reach_the_fit_of_the_papers_iteration(square, monkeypatch):
    monkeypatch.setattr(extraction, "_SETTLED", 1e-5)
    x, y, t, unit, value = on_nodes(square, noise=0.3, missing=0.5)
    lambdas = {"lambda_space": 0.05, "lambda_time": 0.02}
    fit = fitted(square, x, y, t, unit, value, components=2, model="classic", **lambdas)
    expected = papers_iteration(value.reshape(UNITS, -1), papers_smoother(square, **lambdas), 2)
    assert np.abs(expected.ravel() - signal(x, y, t, unit)).max() > 0.3  # the penalty matters
    # Deflation leaves the paper's scores not quite orthogonal, hence a small difference.
    assert fit.predict(x, y, t, unit) == pytest.approx(expected.ravel(), abs=5e-3)


@pytest.fixture(scope="module")
def scattered(square):
    """No two values share a place or a time."""
    rng = np.random.default_rng(2)
    where = *rng.random((3, 2400)), rng.integers(UNITS, size=2400)
    table = *where, signal(*where) + rng.normal(0, 0.1, 2400)
    return table, fitted(square, *table, knots=5)


def test_units_need_share_no_site_or_date(scattered):
    (*where, _), fit = scattered
    assert len(fit.explained) == 2
    assert np.std(fit.predict(*where) - signal(*where)) < 0.05
    assert subspace_angles(fit.components(*where[:3]).T, patterns(*where[:3]).T).max() < 0.1


def test_each_component_is_credited_with_what_it_adds_to_the_earlier_ones(scattered):
    (x, y, t, unit, value), fit = scattered
    components, anomalies = fit.components(x, y, t), value - fit.mean(x, y, t)
    assert components @ components.T / len(x) == pytest.approx(np.eye(2), abs=1e-9)
    assert fit.scores.mean(axis=0) == pytest.approx(0, abs=1e-9)
    parts = fit.scores[unit] * components.T
    left = [np.linalg.lstsq(parts[:, :k], anomalies, rcond=None)[1][0] for k in (1, 2)]
    assert np.cumsum(fit.explained) == pytest.approx(1 - np.array(left) / np.sum(anomalies**2))


def test_order_offset_and_scale_of_the_values_do_not_matter(square, scattered):
    (*where, value), fit = scattered
    backwards = (column[::-1] for column in (*where, 273 + 100 * value))
    other = fitted(square, *backwards, knots=5, components=2)
    assert other.scores == pytest.approx(100 * fit.scores, abs=0.2)
    assert other.explained == pytest.approx(fit.explained, abs=1e-3)


def test_a_fit_survives_its_arrays(square, scattered):
    (*where, _), fit = scattered
    again = FpcaFit.from_arrays(fit.to_arrays(), square)
    assert np.array_equal(again.predict(*where), fit.predict(*where))
    assert again.summary() == fit.summary()


def test_nothing_is_said_of_unknown_places_times_and_units(scattered):
    fit = scattered[1]
    found = fit.predict([0.5, 9, 0.5, 0.5, 0.5], 0.5, [0.5, 0.5, 9, np.nan, 0.5], [0, 0, 0, 0, 99])
    assert np.isnan(found).tolist() == [False, True, True, True, True]
    with pytest.raises(InputError, match="which one"):
        fit.predict(0.5, 0.5, 0.5)


def test_dates_as_units_give_maps_and_a_series_of_scores(square):
    x, y, t, unit, value = (column[::5] for column in on_nodes(square, missing=0.3))
    with pytest.warns(ShorefieldWarning, match="Dates without any value are dropped: 1"):
        fit = FunctionalPCA(square).fit(
            Observations(x, y, unit, np.where(unit == 4, np.nan, value))
        )
    assert fit.scores.shape == (UNITS - 1, 2)
    assert np.std((fit.predict(x, y, unit) - signal(x, y, t, unit))[unit != 4]) < 0.05
    before, empty, after = fit.predict(0.2, 0.3, [3, 4, 5])
    assert empty == pytest.approx((before + after) / 2)


def test_a_unit_with_one_value_stays_near_the_mean(square):
    x, y, t, unit, value = on_nodes(square)
    value[1 : len(value) // UNITS] = np.nan
    fit = fitted(square, x, y, t, unit, value, components=2)
    assert np.abs(fit.scores[0]).max() < 1.5 * np.abs(fit.scores[1:]).max()
    assert np.std((fit.predict(x, y, t, unit) - signal(x, y, t, unit))[unit > 0]) < 0.05


def test_more_components_than_the_signal_has_are_empty(square):
    table = on_nodes(square, noise=0)
    fit = fitted(square, *table, components=4)
    assert fit.explained[2:].max() < 1e-3
    assert fit.predict(*table[:4]) == pytest.approx(table[4], abs=0.03)


def test_the_operator_shapes_the_fields(square):
    table, fixed = on_nodes(square), {"model": "classic", "lambda_space": 1e-3, "lambda_time": 1e-3}
    stiff_in_x = Operator(diffusion=[[1e3, 0], [0, 1e-3]])
    fit = fitted(square, *table, components=1, operator=stiff_in_x, **fixed)
    assert np.ptp(fit.components([0, 1], 0.0)) < 0.1 < np.ptp(fit.components(0.0, [0, 1]))


def test_a_fixed_boundary_holds_for_the_mean_and_stills_the_components(square):
    west = FixedValue(LineString([(0, 0), (0, 1)]), 4.0)
    fit = fitted(square, *on_nodes(square), components=1, operator=Operator(boundaries=[west]))
    assert fit.mean(0.0, 0.5, TIMES) == pytest.approx(4.0)
    assert fit.components(0.0, 0.5, TIMES) == pytest.approx(0.0)
    assert np.abs(fit.components(1.0, 0.5, TIMES)).min() > 0.5


def test_an_empty_unit_is_dropped_with_a_warning(square):
    x, y, t, unit, value = on_nodes(square)
    with pytest.warns(ShorefieldWarning, match="Units without any value are dropped: 3"):
        fit = fitted(square, x, y, t, unit, np.where(unit == 3, np.nan, value), components=1)
    assert fit.names.tolist() == [str(k) for k in range(UNITS) if k != 3]


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (lambda u, v: (0 * u, v), {}, "one unit, and components need at least two"),
        (lambda u, v: (u, v), {"components": UNITS}, "at most 11 components"),
        (lambda u, v: (u, v), {"components": 0}, "must be from 1"),
        (lambda u, v: (u, 0 * v), {}, "do not differ"),
        (lambda u, v: (u, np.tile(v[u == 0], UNITS)), {}, "do not differ"),
        (lambda u, v: (np.arange(len(u)), v), {}, "a single value"),
        (lambda u, v: (u[1:], v), {}, "names of units"),
        (lambda u, v: ("week", v), {}, "must be in"),
        (lambda u, v: (u, v), {"first_month": 10}, "years only"),
        (lambda u, v: (u, v), {"lambda_time": 0}, "above zero"),
    ],
)
def test_what_cannot_be_analysed_is_refused(square, change, settings, message):
    x, y, t, unit, value = on_nodes(square)
    with pytest.raises(InputError, match=message):
        fitted(square, x, y, t, *change(unit, value), **settings)


@pytest.mark.parametrize(
    ("shares", "count"),
    [
        ([0.27, 0.07, 0.03, 0.003, 0.003, 0.002, 0.002, 0.002], 3),
        ([0.216, 0.13, 0.054, 0.0143, 0.0068, 0.0072, 0.0066, 0.0063], 3),
        ([0.5, 0.3, 0.0001], 2),
        ([0.9, 0.01, 0.009, 0.008, 0.007, 0.006, 0.005, 0.005], 1),
        ([0.3, 0.2, 0.15, 0.1, 0.1, 0.01, 0.01, 0.01], 5),
        ([0.2, 0.15, 0.14, 0.13, 0.12, 0.1, 0.08, 0.07], 1),
        ([0.6, 0.4], 2),
        ([1.0], 1),
    ],
)
def test_the_elbow(shares, count):
    assert elbow(np.array(shares)) == count
