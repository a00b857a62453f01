import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from shorefield.engine.field.fine_field import FineField, FinePrior, Kriging, anisotropy
from shorefield.engine.field.patterns import Patterns
from shorefield.engine.geometry.lattice import Lattice, PixelIndex

NO_SHORE = np.empty((0, 2)), np.empty((0, 2))


def rectangle(rows, columns):
    return Lattice.from_shores(np.ones((rows, columns), bool), *NO_SHORE)


@pytest.mark.parametrize("prior", [FinePrior(), FinePrior(2.0, 15.0, (1.5, 0.5, 0.0, 0.0))])
def test_kriging_by_multigrid_is_the_dense_conditional_mean(prior):
    rng, (rows, columns) = np.random.default_rng(0), (30, 40)
    across, down = (np.diff(np.eye(n), axis=0) for n in (columns, rows))
    laplacian = prior.conductances[0] * np.kron(np.eye(rows), across.T @ across)
    laplacian += prior.conductances[1] * np.kron(down.T @ down, np.eye(columns))
    precision = laplacian + prior.stiffness * laplacian @ laplacian
    precision += np.eye(rows * columns) / prior.range**2
    values, clouds = gaussian_filter(rng.normal(size=(2, 3, rows, columns)), (0, 0, 3, 3))
    values, seen = values.reshape(3, -1), clouds.reshape(3, -1) > 0

    filled = Kriging(FineField(rectangle(rows, columns), prior), seen).filled(values)
    assert (~seen).sum() > 1000  # so that there are coarse levels
    for found, image, known in zip(filled, values, seen):
        right = -precision[~known][:, known] @ image[known]
        expected = np.linalg.solve(precision[~known][:, ~known], right)
        assert np.std(found[~known] - expected) < 0.02 * image.std()
        np.testing.assert_array_equal(found[known], image[known])


def test_the_depth_in_a_strip_is_the_root_of_a_parabola():
    seen = np.zeros((5, 21), bool)
    seen[:, [0, 20]] = True
    depth = Kriging(FineField(rectangle(5, 21), FinePrior()), seen.reshape(1, -1)).depth()
    column = np.arange(21)
    np.testing.assert_allclose(depth[0, :21] ** 2, column * (20 - column) / 2, atol=0.01)


@pytest.mark.parametrize(("widths", "longest"), [((1.5, 3), 0), ((3, 1.5), 1), ((2, 2), None)])
def test_the_anisotropy_is_that_of_the_values(widths, longest):
    values = gaussian_filter(np.random.default_rng(0).normal(size=(150, 150)), widths)
    found = anisotropy(rectangle(150, 150), values.reshape(1, -1))
    if longest is None:
        assert found == FinePrior().conductances
    else:
        assert found[longest] / found[1 - longest] == pytest.approx(4, rel=0.3)


def test_stripes_that_slant_conduct_along_their_diagonal():
    upright = gaussian_filter(np.random.default_rng(0).normal(size=(120, 120)), (3, 1.5))
    values = np.array([np.roll(row, k) for k, row in enumerate(upright)])
    *_, down_right, down_left = anisotropy(rectangle(120, 120), values.reshape(1, -1))
    assert down_right > 0.5 and down_left == 0


@pytest.mark.parametrize("slope", [0.0, 0.37, 1.0])
def test_a_line_through_a_lattice_leaves_no_link_between_its_sides(slope):
    start, end = np.array([[-1, 2 - slope]]), np.array([[12, 2 + 12 * slope]])
    lattice = Lattice.from_shores(np.ones((12, 16), bool), start, end)
    row, column = lattice.cells
    side = column > 2 + slope * row + 1e-9
    assert len(set(zip(side, lattice.parts))) == 2 == lattice.parts.max() + 1
    assert not lattice.laplacian((1.0,) * 4)[side][:, ~side].nnz


def test_the_shares_of_the_tiles_add_up_to_one():
    lattice, total = rectangle(70, 101), np.zeros(70 * 101)
    for box, share in lattice.tiles(40):
        total[lattice.within(box)[1]] += share
    np.testing.assert_allclose(total, 1)


def test_pixels_are_found_on_a_grid_that_the_projection_bends():
    def project(row, column):
        return (60 + row) * np.cos(column / 20), (60 + row) * np.sin(column / 20)

    rng = np.random.default_rng(0)
    inside = rng.random((30, 50)) < 0.8
    index = PixelIndex.from_arrays(PixelIndex.from_projection(inside, project).to_arrays())
    off_centre = np.nonzero(inside) + rng.uniform(-0.45, 0.45, (2, inside.sum()))
    np.testing.assert_array_equal(index.find(*project(*off_centre)), np.arange(inside.sum()))
    assert (index.find(*project(*np.nonzero(~inside))) == -1).all()
    assert (index.find(np.array([0.0, np.nan]), np.zeros(2)) == -1).all()


@pytest.mark.parametrize("dates", [12, 60])
def test_patterns_of_other_dates_fill_a_gap_whatever_stands_in_it(dates):
    rng = np.random.default_rng(0)
    images = (rng.normal(size=(dates, 3)) @ rng.normal(size=(3, 400))).astype(np.float32)
    seen, spoilt = np.ones(images.shape, bool), images.copy()
    seen[5, 250:], spoilt[5, 250:] = False, rng.normal(size=150)
    guesses = Patterns(rectangle(20, 20), 0 * images, spoilt, seen).guesses(5)
    assert (np.std(guesses[2:4] - images[5], axis=1) < 0.05 * images[5].std()).all()
