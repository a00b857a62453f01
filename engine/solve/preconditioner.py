"""The two levels that make conjugate gradients quick.

Gaps couple the smooth spatial modes strongly, so those are solved together and exactly. Each rough
mode, or on a large mesh each frequency, is solved alone, as if the data had no gaps.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
from scipy.linalg import cholesky_banded, lapack

from ..arrays import Floats, Sparse
from .banded import BlockFactor, RoughFactor, band_count, lower_bands
from .design import Design
from .frequencies import FrequencySolver
from .modes import Modes
from .penalty import Penalty

# A part of the mesh without data has no unique solution. This share of the data's mean weight
# holds it at zero, and slows nothing else down.
_RIDGE = 1e-6

Factor = TypeVar("Factor")


class Levels:
    """The data's share of both levels, which serves for every θ."""

    def __init__(self, design: Design, weights: Floats, modes: Modes, coarse: int) -> None:
        self._design, self._weights, self._modes = design, weights, modes
        self.coarse = min(coarse, modes.count)
        self._density = weights.sum() / np.prod(design.shape)
        self._data_blocks: Floats | None = None

    @property
    def are_whole(self) -> bool:
        """Whether the coarse level is the system itself."""
        return self._modes.are_complete and self.coarse == self._modes.count

    def data_blocks(self, penalty: Penalty) -> Floats:
        """BᵀWB on the smoothest modes, with as many bands as the system has."""
        if self._data_blocks is None:
            smoothest, bands = self._modes.smoothest(self.coarse), self._bands(penalty)
            self._data_blocks = self._design.projected(self._weights, smoothest, bands)
        return self._data_blocks

    def coarse_factor(self, penalty: Penalty, ridge: float = _RIDGE) -> BlockFactor:
        """The factor of the whole system on the smoothest modes."""
        return self._factored(BlockFactor.of, penalty, ridge)

    def _factored(
        self, factor: Callable[[Floats], Factor], penalty: Penalty, ridge: float
    ) -> Factor:
        bands = self._bands(penalty)
        time = np.stack([lower_bands(time, bands) for time, _ in penalty.products], axis=2)
        space = np.stack([self._modes.projection(s, self.coarse) for _, s in penalty.products])
        while True:
            blocks = np.tensordot(time, space, axes=1)
            blocks += self.data_blocks(penalty)
            diagonal = np.einsum("mkk->mk", blocks[:, 0])
            diagonal += ridge * self._density
            try:
                return factor(blocks)
            except np.linalg.LinAlgError:  # rounding in a huge penalty outweighed the ridge
                ridge *= 100
                if ridge > 1e12:
                    raise

    def preconditioner(self, penalty: Penalty) -> Callable[[Floats], Floats]:
        """Near the system's inverse. It expects residuals of moderate size."""
        coarse = self._factored(RoughFactor.of, penalty, _RIDGE)
        if self._modes.are_complete:
            return partial(_by_modes, self._modes.single, coarse, self._fine_factor(penalty))
        products = [(time, space.matrix) for time, space in penalty.products]
        fine = FrequencySolver([self._design.marginals(self._weights), *products])
        smooth = self._modes.smoothest(self.coarse)
        return partial(_by_frequencies, smooth, self._modes.metric @ smooth, coarse, fine)

    def spectrum(self, penalty: Penalty) -> Floats:
        """The system's size on some modes and frequencies, in a gap that keeps a little data."""
        splines = self._design.shape[1]
        waves = np.cos(np.outer(np.arange(splines), np.geomspace(1 / splines, 2.5, 6)))
        data_time, data_space = self._even_data
        products = [(time, self._modes.diagonal(space)) for time, space in penalty.products]
        products.append((0.01 * data_time, data_space))
        return np.asarray(sum(np.outer(s, np.sum(waves * (t @ waves), 0)) for t, s in products))

    def _fine_factor(self, penalty: Penalty) -> Floats:
        """One banded system in time for each rough mode, factored as one long one."""
        bands = self._bands(penalty)
        data_time, data_space = self._even_data
        time = [lower_bands(t, bands) for t in (data_time, *(t for t, _ in penalty.products))]
        space = [data_space, *(self._modes.diagonal(space) for _, space in penalty.products)]
        stacked = np.tensordot(np.transpose(space)[self.coarse :], time, axes=1).reshape(-1, bands)
        stacked[:, 0] += _RIDGE * (self._density + stacked[:, 0])
        if not len(stacked):
            return stacked.T
        return np.asarray(cholesky_banded(stacked.T, lower=True, check_finite=False), np.float32)

    @cached_property
    def _even_data(self) -> tuple[Sparse, Floats]:
        time, space = self._design.marginals(self._weights)
        return time, self._modes.diagonal_of(space)

    def _bands(self, penalty: Penalty) -> int:
        return max(self._design.bands, *(band_count(time) for time, _ in penalty.products))


def _by_modes(modes: Floats, coarse: RoughFactor, fine: Floats, residual: Floats) -> Floats:
    amplitudes = modes.T @ residual.astype(np.float32)
    smooth, rough = np.split(amplitudes, [coarse.size])
    smooth[:] = coarse.solve(smooth.T).T
    if rough.size:
        rough[:] = lapack.spbtrs(fine, rough.ravel(), lower=True)[0].reshape(rough.shape)
    return np.asarray(modes @ amplitudes, dtype=float)


def _by_frequencies(
    modes: Floats, duals: Floats, coarse: RoughFactor, fine: FrequencySolver, residual: Floats
) -> Floats:
    """The fine level neither sees the smooth modes nor adds to them."""
    smooth = modes.T @ residual
    rough = fine(residual - duals @ smooth)
    return np.asarray(rough + modes @ (coarse.solve(smooth.T).T - duals.T @ rough))
