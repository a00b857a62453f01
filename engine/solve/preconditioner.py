"""A two-level preconditioner, which makes conjugate gradients quick.

Gaps couple the smooth spatial modes strongly, so those are solved together and exactly. Each rough
mode, or on a large mesh each frequency, is solved alone, as if the data had no gaps.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import cholesky_banded, lapack

from ..arrays import Floats, Ints, Sparse
from ..feedback import raise_if_cancelled
from ..parallel import in_threads
from .banded import BlockCholesky, Float32Cholesky, band_count, lower_bands
from .design import Design
from .modes import Eigenbasis, positive_factor
from .penalty import Penalty

_CLUSTER_WIDTH = 1.0  # the largest logarithm of a condition number within a cluster
_BATCH = 32  # right-hand sides
# A part of the mesh without data has no unique solution. This share of the data's mean weight
# holds it at zero, and slows nothing else down.
_RIDGE = 1e-6

Factor = TypeVar("Factor")


class TwoLevelPreconditioner:
    """The data's share of both levels, which serves for every θ."""

    def __init__(self, design: Design, weights: Floats, modes: Eigenbasis, coarse: int) -> None:
        self._design, self._weights, self._modes = design, weights, modes
        self.coarse = min(coarse, modes.count)
        self._density = weights.sum() / np.prod(design.shape)
        self._data_blocks: Floats | None = None

    @property
    def is_direct(self) -> bool:
        """Whether the coarse level is the system itself."""
        return self._modes.are_complete and self.coarse == self._modes.count

    def data_blocks(self, penalty: Penalty) -> Floats:
        """BᵀWB on the smoothest modes, with as many bands as the system has."""
        if self._data_blocks is None:
            smoothest, bands = self._modes.smoothest(self.coarse), self._bands(penalty)
            self._data_blocks = self._design.projected(self._weights, smoothest, bands)
        return self._data_blocks

    def coarse_factor(self, penalty: Penalty, ridge: float = _RIDGE) -> BlockCholesky:
        """The factor of the whole system on the smoothest modes."""
        return self._factored(BlockCholesky.from_blocks, penalty, ridge)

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

    def at(self, penalty: Penalty) -> Callable[[Floats], Floats]:
        """Near the system's inverse. It expects residuals of moderate size."""
        coarse = self._factored(Float32Cholesky.from_blocks, penalty, _RIDGE)
        if self._modes.are_complete:
            return partial(_by_modes, self._modes.single, coarse, self.fine_factor(penalty))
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

    def fine_factor(self, penalty: Penalty) -> Floats:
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


def _by_modes(modes: Floats, coarse: Float32Cholesky, fine: Floats, residual: Floats) -> Floats:
    amplitudes = modes.T @ residual.astype(np.float32)
    smooth, rough = np.split(amplitudes, [coarse.size])
    smooth[:] = coarse.solve(smooth.T).T
    if rough.size:
        rough[:] = lapack.spbtrs(fine, rough.ravel(), lower=True)[0].reshape(rough.shape)
    return np.asarray(modes @ amplitudes, dtype=float)


def _by_frequencies(
    modes: Floats, duals: Floats, coarse: Float32Cholesky, fine: FrequencySolver, residual: Floats
) -> Floats:
    """The fine level neither sees the smooth modes nor adds to them."""
    smooth = modes.T @ residual
    rough = fine(residual - duals @ smooth)
    return np.asarray(rough + modes @ (coarse.solve(smooth.T).T - duals.T @ rough))


class FrequencySolver:
    """The fine level of a large mesh: near the inverse of Σ time ⊗ space, the data's term first.

    With data spread evenly in time, the system falls apart into one sparse matrix in space for each
    frequency. Neighbouring frequencies have nearly proportional matrices, and share a factor.
    """

    def __init__(self, products: Sequence[tuple[Sparse, Sparse]]) -> None:
        self._basis = _temporal_eigenvectors([time for time, _ in products])
        spaces = [space for _, space in products]
        eigenvalues = np.array([np.sum(self._basis * (t @ self._basis), 0) for t, _ in products]).T
        eigenvalues = np.maximum(eigenvalues, 0)
        self._groups = []
        spectra = np.log(eigenvalues @ _sizes(spaces) + 1e-300)
        for members in _clusters(spectra):
            raise_if_cancelled()
            middle = members[np.argsort(spectra[members].mean(axis=1))[len(members) // 2]]
            matrix: Sparse = sum(value * space for value, space in zip(eigenvalues[middle], spaces))
            diagonal = matrix.diagonal()
            factor = positive_factor(matrix + sparse.diags(1e-8 * diagonal + (diagonal == 0)))
            scale = np.exp(np.mean(spectra[middle] - spectra[members], axis=1))
            for first in range(0, len(members), _BATCH):
                batch = slice(first, first + _BATCH)
                self._groups.append((factor, members[batch], scale[batch]))

    def __call__(self, residual: Floats) -> Floats:
        amplitudes = self._basis.T @ residual.T

        def solve(group: tuple[Sparse, Ints, Floats]) -> None:
            raise_if_cancelled()
            factor, members, scale = group
            amplitudes[members] = (factor.solve(amplitudes[members].T) * scale).T

        in_threads(solve, self._groups)
        return np.asarray(amplitudes.T @ self._basis.T)


def _temporal_eigenvectors(times: Sequence[Sparse]) -> Floats:
    """A basis in time in which all the matrices are nearly diagonal."""
    data, *others = (time.toarray() / (abs(time).max() or 1.0) for time in times)
    penalty = np.sum(others, axis=0)
    ridge = 1e-6 * np.eye(len(data))
    jitter = 1e-9 * np.diag(np.diag(penalty))
    return np.asarray(linalg.eigh(penalty + jitter, data + penalty + ridge)[1])


def _sizes(spaces: Sequence[Sparse]) -> Floats:
    """(matrices, scales): how large each is on maps from the roughest to fairly smooth ones."""
    links = sparse.csr_matrix(sum(abs(space) for space in spaces)).sign()
    blur = sparse.diags(1 / np.asarray(links.sum(axis=1)).ravel().clip(1)) @ links
    maps = [np.random.default_rng(0).normal(size=links.shape[0])]
    for passes in 1, 3, 9, 27:
        maps.append(maps[-1])
        for _ in range(passes):
            maps[-1] = blur @ maps[-1]
    probes = np.transpose(maps)
    return np.array([np.sum(probes * (space @ probes), axis=0) for space in spaces]).clip(0)


def _clusters(spectra: Floats) -> list[Ints]:
    groups: list[Ints] = []
    left = np.arange(len(spectra))
    while len(left):
        near = np.ptp(spectra[left] - spectra[left[0]], axis=1) <= 2 * _CLUSTER_WIDTH
        groups.append(left[near])
        left = left[~near]
    return groups
