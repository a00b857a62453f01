"""The fine level of a large mesh, which has too many modes to treat them one by one.

With data spread evenly in time, the system falls apart into one sparse matrix in space for each
frequency. Neighbouring frequencies have nearly proportional matrices, and share a factorisation.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from ..arrays import Floats, Ints, Sparse
from ..feedback import checkpoint
from ..parallel import in_threads
from .modes import positive_factor

_ALIKE = 1.0  # the largest logarithm of a condition number between matrices of one group
_BATCH = 32  # right-hand sides


class FrequencySolver:
    """Near the inverse of Σ time ⊗ space. The first product is that of the data."""

    def __init__(self, products: Sequence[tuple[Sparse, Sparse]]) -> None:
        self._waves = _waves([time for time, _ in products])
        spaces = [space for _, space in products]
        strengths = np.array([np.sum(self._waves * (t @ self._waves), 0) for t, _ in products]).T
        strengths = np.maximum(strengths, 0)
        self._groups = []
        spectra = np.log(strengths @ _sizes(spaces) + 1e-300)
        for members in _alike(spectra):
            checkpoint()
            middle = members[np.argsort(spectra[members].mean(axis=1))[len(members) // 2]]
            matrix: Sparse = sum(
                strength * space for strength, space in zip(strengths[middle], spaces)
            )
            diagonal = matrix.diagonal()
            factor = positive_factor(matrix + sparse.diags(1e-8 * diagonal + (diagonal == 0)))
            scale = np.exp(np.mean(spectra[middle] - spectra[members], axis=1))
            for first in range(0, len(members), _BATCH):
                batch = slice(first, first + _BATCH)
                self._groups.append((factor, members[batch], scale[batch]))

    def __call__(self, residual: Floats) -> Floats:
        amplitudes = self._waves.T @ residual.T

        def solve(group: tuple[Sparse, Ints, Floats]) -> None:
            checkpoint()
            factor, members, scale = group
            amplitudes[members] = (factor.solve(amplitudes[members].T) * scale).T

        in_threads(solve, self._groups)
        return np.asarray(amplitudes.T @ self._waves.T)


def _waves(times: Sequence[Sparse]) -> Floats:
    """Courses in time in which all the matrices are nearly diagonal."""
    data, *others = (time.toarray() / (abs(time).max() or 1.0) for time in times)
    penalty = np.sum(others, axis=0)
    ridge = 1e-6 * np.eye(len(data))
    waves: Floats = linalg.eigh(penalty + np.diag(np.diag(penalty)) * 1e-9, data + penalty + ridge)[
        1
    ]
    return waves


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


def _alike(spectra: Floats) -> list[Ints]:
    groups: list[Ints] = []
    left = np.arange(len(spectra))
    while len(left):
        near = np.ptp(spectra[left] - spectra[left[0]], axis=1) <= 2 * _ALIKE
        groups.append(left[near])
        left = left[~near]
    return groups
