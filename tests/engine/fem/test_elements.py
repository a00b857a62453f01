import numpy as np
import pytest
from squares import square

from shorefield.engine import Mesh, Operator
from shorefield.engine.fem import elements

skfem = pytest.importorskip("skfem")


@pytest.fixture
def mesh():
    even = square(6)
    return Mesh(even.nodes + np.random.default_rng(0).uniform(-0.04, 0.04, (49, 2)), even.triangles)


def assembled(mesh, form):
    theirs = skfem.MeshTri(mesh.nodes.T.copy(), mesh.triangles.T.copy())
    return skfem.BilinearForm(form).assemble(skfem.Basis(theirs, skfem.ElementTriP1())).toarray()


def test_mass(mesh):
    expected, root = assembled(mesh, lambda u, v, _: u * v), elements.mass_root(mesh)
    np.testing.assert_allclose(elements.mass(mesh).toarray(), expected, atol=1e-14)
    np.testing.assert_allclose((root.T @ root).toarray(), expected, atol=1e-14)
    np.testing.assert_allclose(elements.lumped_mass(mesh), expected.sum(axis=1))


def test_stiffness(mesh):
    expected = assembled(mesh, lambda u, v, _: (u.grad * v.grad).sum(axis=0))
    root = elements.stiffness_root(mesh)
    np.testing.assert_allclose(elements.stiffness(mesh).toarray(), expected, atol=1e-12)
    np.testing.assert_allclose((root.T @ root).toarray(), expected, atol=1e-12)


def test_the_general_operator(mesh):
    diffusion, advection = np.array([[2, 0.5], [0.5, 1]]), np.array([1.5, -0.7])

    def form(u, v, _):
        spread = np.einsum("i...,ij,j...", v.grad, diffusion, u.grad)
        return spread + v * np.einsum("i,i...", advection, u.grad) + 3 * u * v

    found = Operator(diffusion, advection, 3).on(mesh).matrix()
    np.testing.assert_allclose(found.toarray(), assembled(mesh, form), atol=1e-12)
