import numpy as np
import pytest
from scipy import integrate
from scipy.interpolate import BSpline

from shorefield.engine import InputError
from shorefield.engine.fem.time import Harmonics, basis_on, means_over

KNOTS = np.array([2.0, 3, 4.5, 5, 7, 8])


def spline(coefficients):
    return BSpline(np.pad(KNOTS, 3, "edge"), coefficients, 3)


@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_splines_integrate_exactly(derivative):
    basis, t = basis_on(KNOTS), np.linspace(2, 8, 6001)
    values = spline(np.eye(basis.size))(t, derivative)
    simpson = getattr(integrate, "simpson", None) or integrate.simps  # before SciPy 1.6
    expected = simpson(values[:, :, None] * values[:, None], x=t, axis=0)
    root = basis.root(derivative)
    found = (root.T @ root).toarray() * basis.step ** (1 - 2 * derivative)
    np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_harmonics_integrate_exactly(derivative):
    basis = Harmonics(period=12.0, size=7)
    t = np.linspace(-0.01, 12.01, 12021)
    values = basis.values(t).toarray()
    for _ in range(derivative):
        values = np.gradient(values, t, axis=0)
    values = values[10:-11]
    root = basis.root(derivative)
    found = (root.T @ root).toarray() * basis.step ** (1 - 2 * derivative)
    np.testing.assert_allclose(found, values.T @ values * 0.001, rtol=1e-5, atol=1e-9)


def test_means_over_periods():
    basis = basis_on(KNOTS)
    found = means_over(basis, np.array([4.0, 6.0]), np.array([3.0, 0.0])).toarray()
    whole = spline(np.eye(basis.size))
    np.testing.assert_allclose(found, [whole.integrate(2.5, 5.5) / 3, whole(6.0)], atol=1e-3)


def test_elapsed_time_is_a_spline():
    np.testing.assert_allclose(
        spline(basis_on(KNOTS).elapsed)([2, 3.3, 8]), [0, 1.3, 6], atol=1e-12
    )


def test_knots_must_increase():
    with pytest.raises(InputError, match="must increase"):
        basis_on([0, 2, 1])
