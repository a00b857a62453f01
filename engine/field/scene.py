"""Images beside the effects that were fitted on the mesh, and the detail that those leave.

    detail = g + w · kriging(residuals − g),  with  g = Σ v · guess

The guesses are the learned patterns, and the kriging is the fine field. Large images are worked on
in overlapping tiles, so that memory is bounded.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..feedback import set_progress
from ..geometry.lattice import Box
from ..observations import Layout
from ..places import Places
from ..selection.thresholds import BLANK_SHARE, GUESS_PRIOR, UNREST_PRIOR
from .fine_field import FineField, FinePrior, Kriging
from .gap_errors import GapErrors, unseen_date_variance
from .images import Images
from .parts import Effect, Query
from .patterns import GUESSES, Patterns
from .pixel_tables import GapVariance, PixelTable, PixelValues

_TILE_CELLS = 16_000_000  # pixels of all dates
_TILE_SIDE = 256, 1100
_EVALUATED = 2_000_000  # values of the effects at once


@dataclass(frozen=True)
class DetailSettings:
    prior: FinePrior = field(default_factory=FinePrior)
    errors: GapErrors = field(default_factory=GapErrors)
    guesses: tuple[float, ...] = GUESS_PRIOR[0]  # v
    kriging: float = 1.0  # w; the rest of an observed pixel's detail is noise

    def to_text(self) -> str:
        return json.dumps(astuple(self))

    @classmethod
    def from_text(cls, text: str) -> DetailSettings:
        (stiffness, reach, conductances), (factors, deep), guesses, kriging = json.loads(text)
        prior = FinePrior(stiffness, reach, tuple(conductances))
        return cls(prior, GapErrors(tuple(factors), deep), tuple(guesses), kriging)


@dataclass(frozen=True, eq=False)
class Scene:
    images: Images
    values: Floats  # (D, S) on the scale of the effects, and NaN in the gaps
    effects: Sequence[Effect]
    hidden: Mask | None = None  # (D, S) the values that a trial fit must not see

    def tiles(self) -> list[tuple[Box, Floats]]:
        side = np.clip(np.sqrt(_TILE_CELLS / len(self.values)), *_TILE_SIDE)
        return list(self.images.lattice.tiles(int(side)))

    def refined(self, settings: DetailSettings) -> tuple[PixelValues, GapVariance]:
        detail, variance = np.zeros((2, *self.values.shape), np.float32)
        noise, tiles = np.zeros(self.values.shape[1], np.float32), self.tiles()
        prior, errors = settings.prior, settings.errors
        for number, (box, share) in enumerate(tiles):
            tile = Tile(self, box)
            noise[tile.pixels] += share * errors.noise(tile.unrest)
            for dates, kriging, depth in tile.gaps(np.arange(len(detail)), prior):
                set_progress((number + dates[0] / len(detail)) / len(tiles))
                guess = tile.guess(dates, settings.guesses)
                kriged = kriging.filled(tile.residuals[dates] - guess)
                found = guess + settings.kriging * kriged, errors.variance(depth, tile.unrest)
                for date, own, its_variance in zip(dates, *found):
                    detail[date, tile.pixels] += share * own
                    variance[date, tile.pixels] += share * its_variance
        # No hold-out hides a date whole, so what such a date adds is found apart.
        unseen = unseen_date_variance(self.values, float(noise.mean()))
        for row, values in zip(variance, self.values):
            row += unseen * np.exp(-np.mean(~np.isnan(values)) / BLANK_SHARE)
        effect, gaps = self.terms(detail, variance, noise, errors)
        return effect, replace(gaps, deepest=gaps.deepest + unseen / 2)

    def terms(
        self, detail: Floats, variance: Floats, noise: Floats, errors: GapErrors
    ) -> tuple[PixelValues, GapVariance]:
        index, times = self.images.index, self.images.times
        effect, table = (PixelTable.from_values(index, times, v) for v in (detail, variance))
        reach = 2 * errors.deep * index.pixel_size
        side = min(len(noise) ** 0.5, _TILE_SIDE[1])
        deepest = float(errors.variance(np.array(side), np.array(1.0)))
        return PixelValues(effect), GapVariance(table, deepest, noise, reach)


class Tile:
    """A rectangle of a scene, on all dates. Its tables are (D, S)."""

    def __init__(self, scene: Scene, box: Box) -> None:
        images = scene.images
        self.box, (self.lattice, self.pixels) = box, images.lattice.within(box)
        self.residuals = scene.values.take(self.pixels, axis=1)
        self._base = np.zeros_like(self.residuals)
        places, site = images.places.subset(self.pixels), images.site[self.pixels]
        assert places.location is not None
        count = max(1, _EVALUATED // len(self.pixels))
        for first in range(0, len(images.times), count):
            times = images.times[first : first + count, None]
            query = Query(places.x, places.y, places.location, site, times)
            self._base[first : first + count] = sum(effect.at(query) for effect in scene.effects)
        self.residuals -= self._base
        self.seen = ~np.isnan(self.residuals)
        self.withheld = np.zeros_like(self.seen)
        if scene.hidden is not None:
            self.withheld = self.seen & scene.hidden.take(self.pixels, axis=1)
            self.seen &= ~self.withheld
        self._membrane = FineField(self.lattice, FinePrior())

    def gaps(self, dates: Ints, prior: FinePrior) -> Iterator[tuple[Ints, Kriging, Floats]]:
        """A few of the dates at a time, with their kriging and the depth of their pixels."""
        fine = self._membrane if prior == FinePrior() else FineField(self.lattice, prior)
        for some, kriging in fine.gaps(self.seen[dates]):
            # Errors go on growing beyond the range of the detail.
            endless = (
                kriging if prior.is_endless else Kriging(self._membrane, self.seen[dates[some]])
            )
            yield dates[some], kriging, endless.depth()

    def guesses(self, dates: Ints) -> Floats:
        """(GUESSES, dates, S)"""
        if self._patterns is None:
            return np.zeros((GUESSES, len(dates), len(self.pixels)), np.float32)
        return np.stack([self._patterns.guesses(date) for date in dates], axis=1)

    def guess(self, dates: Ints, weights: Sequence[float]) -> Floats:
        return np.asarray(np.tensordot(np.array(weights, np.float32), self.guesses(dates), 1))

    @cached_property
    def unrest(self) -> Floats:
        """(S,) how much each pixel and its neighbours vary about the effects, against the usual."""
        counts = self.seen.sum(axis=0)
        squares = np.zeros(len(counts))
        for residuals, seen in zip(self.residuals, self.seen):
            squares += np.where(seen, residuals - self._lasting, 0).astype(float) ** 2
        usual = squares.sum() / max(counts.sum(), 1)
        if not usual > 0 or len(self.seen) < 3:
            return np.ones(len(counts), np.float32)
        squares, counts = (5 * v - self._membrane.laplacian @ v for v in (squares / usual, counts))
        return np.asarray((squares + UNREST_PRIOR) / (counts + UNREST_PRIOR), np.float32)

    @cached_property
    def _lasting(self) -> Floats:
        total = np.sum(self.residuals, axis=0, where=self.seen)
        return np.asarray(total / (self.seen.sum(axis=0) + 1), np.float32)

    @cached_property
    def _patterns(self) -> Patterns | None:
        if np.count_nonzero(self.seen.any(axis=1)) < 2 or len(self.pixels) < 2:
            return None
        detail = np.empty_like(self.residuals)
        for dates, kriging in self._membrane.gaps(self.seen):
            detail[dates] = self._lasting + kriging.filled(self.residuals[dates] - self._lasting)
        return Patterns(self.lattice, self._base, detail, self.seen)


def pixel_values(
    images: Images, layout: Layout, values: Floats, forward: Callable[[Floats], Floats]
) -> Floats:
    """The (D, S) table of the observations' `values`, which have lost a mean and the covariates.

    Pixels that are not in the sample lose the same, once `forward` has transformed them.
    """
    cell = layout.date, images.pixel[layout.site]
    table = np.full((len(images.times), len(images.places)), np.nan, np.float32)
    if images.values is not None and len(values):
        places, times = replace(images.places, location=None), images.times

        def regressors(some: Places, t: Floats) -> Floats:
            covariates = some.covariates_at(t)
            return np.column_stack(
                [np.ones(len(some)), *([] if covariates is None else [covariates])]
            )

        lost = forward(images.values[cell].astype(float)) - values
        design = regressors(places.subset(cell[1]), times[cell[0]])
        beta = np.linalg.lstsq(design, lost, rcond=None)[0]
        for row, raw, t in zip(table, images.values, times):
            seen = ~np.isnan(raw)
            row[seen] = forward(raw[seen].astype(float)) - (regressors(places, t) @ beta)[seen]
        table[:, images.pixel] = np.nan
    table[cell] = values
    return table
