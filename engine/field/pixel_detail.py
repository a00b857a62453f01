"""The part for what rasters show beyond the mesh: learned patterns and the fine field.

The fine field mends much of a pattern's error from the rim of a gap, so the hold-out weighs the two
together.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import lsq_linear

from ..arrays import Floats, Ints, Mask
from ..geometry.lattice import Box, Lattice
from ..selection.thresholds import GUESS_PRIOR, NEGLIGIBLE, TUNING_DATES, TUNING_PIXELS
from ..selection.tuning import effective_sample_size
from .fine_field import FineField, FinePrior, Kriging, anisotropy, best_prior
from .gap_errors import GapErrors
from .parts import Part, PartialFit, Variance
from .patterns import GUESSES
from .pixel_tables import GapVariance, PixelValues
from .problem import Problem
from .scene import DetailSettings, Scene, Tile, pixel_values

Cells = tuple[Ints, Ints]  # dates, and pixels


class PixelDetail(Part[PixelValues]):
    """`forward` brings the images' own values to the scale of the problem's."""

    weighs_itself = True

    def __init__(self, problem: Problem, forward: Callable[[Floats], Floats]) -> None:
        assert problem.images is not None
        self._images, self._layout, self._forward = problem.images, problem.data.layout, forward
        self.settings = DetailSettings()
        self._trials: list[tuple[Floats, PixelValues, GapVariance]] = []  # with their weights
        self._variance: GapVariance | None = None  # of the fit to all values

    @staticmethod
    def suits(problem: Problem) -> bool:
        """Not where it would break boundary values or sources."""
        equation = problem.model.equation
        return problem.images is not None and equation.ignores_level and equation.is_homogeneous

    def tune(self, trials: Sequence[PartialFit]) -> bool:
        images, layout = self._images, self._layout
        values = pixel_values(images, layout, trials[0].values, self._forward)
        cells = [(layout.date[t.withheld], images.pixel[layout.site[t.withheld]]) for t in trials]
        scenes = [Scene(images, values, t.effects, self._hidden(c)) for t, c in zip(trials, cells)]
        tiles = [Tile(scene, _busiest(scene, own[1])) for scene, own in zip(scenes[:2], cells)]
        prior = _tuned_prior(tiles)
        measured = np.hstack(
            [_measured(s, prior, c, tiles.pop(0) if tiles else None) for s, c in zip(scenes, cells)]
        )
        guesses, kriged, (own, depth, unrest) = np.split(measured, [GUESSES, 2 * GUESSES])
        residuals = np.concatenate([trial.errors for trial in trials])
        v, w = _weights(residuals, guesses, kriged, own)
        detail = v @ (guesses - w * kriged) + w * own
        errors = GapErrors.from_errors(residuals - detail, depth, unrest)
        self.settings = DetailSettings(prior, errors, tuple(v.tolist()), w)

        found = np.array([detail, errors.variance(depth, unrest), errors.noise(unrest)])
        ends = np.cumsum([len(dates) for dates, _ in cells])[:-1]
        for trial, scene, at, rows in zip(trials, scenes, cells, np.split(found, ends, axis=1)):
            tables, noise = np.zeros((2, *values.shape), np.float32), np.zeros_like(values[0])
            tables[0][at], tables[1][at], noise[at[1]] = rows
            self._trials.append((trial.weights, *scene.terms(tables[0], tables[1], noise, errors)))
        return True

    def fit(self, so_far: PartialFit) -> PixelValues:
        """That of a trial is known at its withheld values only."""
        for weights, effect, _ in self._trials:
            if weights is so_far.weights:
                return effect
        values = pixel_values(self._images, self._layout, so_far.values, self._forward)
        effect, self._variance = Scene(self._images, values, so_far.effects).refined(self.settings)
        return effect

    def variances(self, effect: PixelValues, weights: Floats) -> list[Variance]:
        found = next((v for own, _, v in self._trials if own is weights), self._variance)
        return [found] if found else []

    def describe(self, effect: PixelValues) -> list[str]:
        prior, learned = self.settings.prior, min(sum(self.settings.guesses[2:]), 1)
        directed = ", farther in one direction" * (prior.conductances != FinePrior.conductances)
        reach = f", and fades over {prior.range:g} pixels" * (not prior.is_endless)
        said = [
            f"Of the detail that is finer than the mesh, {self.settings.kriging:.0%} is carried "
            f"into the gaps{directed}{reach}."
        ]
        if len(self._images.times) > 1:
            said.append(
                "Patterns learned from the other dates did not help, and are left out."
                if learned < NEGLIGIBLE
                else f"Patterns learned from the other dates are used, by {learned:.0%}."
            )
        return said

    def _hidden(self, withheld: Cells) -> Mask:
        if self._images.is_sampled:
            return self._images.hidden_with(withheld)
        hidden = np.zeros((len(self._images.times), len(self._images.places)), bool)
        hidden[withheld] = True
        return hidden


def _busiest(scene: Scene, pixels: Ints) -> Box:
    """The tile with most of these pixels."""
    cells = scene.images.lattice.cells[:, pixels]

    def count(box: Box) -> int:
        down, across = ((at >= span.start) & (at < span.stop) for at, span in zip(cells, box))
        return int(np.count_nonzero(down & across))

    return max((box for box, _ in scene.tiles()), key=count)


def _tuned_prior(tiles: Sequence[Tile]) -> FinePrior:
    """The one that best fills the withheld pixels."""
    crops = [_crop(tile) for tile in tiles]

    def error(prior: FinePrior) -> float:
        pairs = [
            (left[dates][withheld[dates]], kriging.filled(left[dates])[withheld[dates]])
            for lattice, left, seen, withheld in crops
            for dates, kriging in FineField(lattice, prior).gaps(seen)
        ]
        truth, kriged = np.hstack(pairs).astype(float)
        w = np.clip(truth @ kriged / (kriged @ kriged or 1.0), 0, 1)
        return float(np.sum((truth - w * kriged) ** 2))

    lattice, left, seen, _ = crops[0]
    depth = Kriging(FineField(lattice, FinePrior()), seen[:3]).depth()[~seen[:3]]
    conductances = anisotropy(lattice, np.where(seen, left, np.nan))
    return best_prior(error, conductances, float(np.quantile(depth, 0.9)))


def _crop(tile: Tile) -> tuple[Lattice, Floats, Mask, Mask]:
    """A square on a few dates: what the usual guess leaves there, what is seen and withheld."""
    dates = np.flatnonzero(tile.withheld.any(axis=1))
    dates, inside = dates[:: -(-len(dates) // TUNING_DATES)], tile.lattice.inside
    side = int(np.sqrt(TUNING_PIXELS / len(dates) / inside.mean()))
    withheld = np.flatnonzero(tile.withheld[dates[0]])
    middle = tile.lattice.cells[:, withheld[len(withheld) // 2]]
    row, column = np.maximum(np.minimum(middle + side // 2, inside.shape) - side, 0)
    lattice, pixels = tile.lattice.within((slice(row, row + side), slice(column, column + side)))
    left, cells = tile.residuals[dates] - tile.guess(dates, GUESS_PRIOR[0]), np.ix_(dates, pixels)
    return lattice, left[:, pixels], tile.seen[cells], tile.withheld[cells]


def _measured(scene: Scene, prior: FinePrior, cells: Cells, known: Tile | None) -> Floats:
    """At the cells, in rows: the guesses, their kriging, that of the residuals, depth, unrest."""
    found = np.zeros((2 * GUESSES + 3, len(cells[0])))
    for box, share in scene.tiles():
        pixels = scene.images.lattice.within(box)[1]
        place = np.searchsorted(pixels, cells[1]).clip(max=len(pixels) - 1)
        in_tile = np.flatnonzero(pixels[place] == cells[1])
        if not len(in_tile):
            continue
        tile = known if known and known.box == box else Tile(scene, box)
        for dates, kriging, depth in tile.gaps(np.unique(cells[0][in_tile]), prior):
            rows = in_tile[np.isin(cells[0][in_tile], dates)]
            at, guesses = (np.searchsorted(dates, cells[0][rows]), place[rows]), tile.guesses(dates)
            kriged = kriging.filled(np.array([*guesses, tile.residuals[dates]]))
            columns = [*(image[at] for image in (*guesses, *kriged, depth)), tile.unrest[at[1]]]
            found[:, rows] += share[at[1]] * np.array(columns)
    return found


def _weights(errors: Floats, guesses: Floats, kriged: Floats, own: Floats) -> tuple[Floats, float]:
    """The v and w of least squares, where v is drawn toward what suits most data."""
    usual, spread = GUESS_PRIOR
    # In units of the standard error of so many independent errors, beside the prior's.
    unit = float(np.linalg.norm(errors)) / np.sqrt(effective_sample_size(len(errors))) or 1.0
    root = np.asarray(np.linalg.qr(np.vstack([guesses, kriged, own, errors]).T / unit, mode="r"))
    tried = []
    for w in np.arange(10, 0, -1) / 10:
        design = np.vstack([root[:, :GUESSES] - w * root[:, GUESSES:-2], np.eye(GUESSES) / spread])
        target = np.r_[root[:, -1] - w * root[:, -2], np.divide(usual, spread)]
        found = lsq_linear(design, target, (0, 1), "bvls")
        tried.append((found.cost, found.x, float(w)))
    return min(tried, key=lambda entry: entry[0])[1:]
