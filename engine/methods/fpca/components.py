"""Principal components: orthogonal axes of fitted factors, their variance, and how many to keep."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from .factors import Factors

SCREE = 8  # the components that are extracted to find the elbow among
_NEGLIGIBLE = 0.005  # of the variance of all components
_NEARLY = 0.75  # components of pure noise differ too, which rounds the elbow off


@dataclass(frozen=True, eq=False)
class PrincipalComponents:
    """Over the cells, the components have a mean square of one."""

    components: Floats  # (K, N, M)
    scores: Floats  # (L, K), in the units of the values
    explained: Floats  # (K,) shares of the variance about the mean


def principal_axes(factors: Factors, orthogonal: bool = True) -> PrincipalComponents:
    """Smoothing leaves the factors slightly oblique, so an SVD turns them to be `orthogonal`."""
    table, loadings = factors.table, factors.loadings[:, 1:]
    _, sizes, turn = np.linalg.svd(np.linalg.qr(loadings, mode="r") / np.sqrt(len(loadings)))
    if not orthogonal:
        sizes, turn = np.sqrt(np.mean(loadings**2, axis=0)), np.eye(loadings.shape[1])
    turn = turn * _signs(loadings @ turn.T)[:, None]
    scores = factors.scores[:, 1:] @ turn.T
    inverse = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
    components = np.tensordot(turn * inverse[:, None], factors.coefficients[1:], axes=1)

    root = np.sqrt(table.weights)
    parts = root[:, None] * scores[table.unit] * (loadings @ turn.T)[table.cell]
    order = np.argsort(-np.sum(parts**2, axis=0), kind="stable")
    explained = _adjusted_shares(parts[:, order], root * (table.values - factors.parts(0)))
    return PrincipalComponents(components[order], (scores * sizes)[:, order], explained)


def _adjusted_shares(parts: Floats, anomalies: Floats) -> Floats:
    """What each component explains of the observed values beyond the earlier ones.

    Gaps make the components overlap there, and a QR factorisation removes that (Zou and others).
    What they put into the gaps is a guess, and does not count.
    """
    triangle = np.asarray(np.linalg.qr(np.column_stack([parts, anomalies]), mode="r"))
    return np.asarray(triangle[: parts.shape[1], -1] ** 2 / (anomalies @ anomalies))


def elbow(explained: Floats) -> int:
    """The number of components before the scree levels off.

    That is where it first lies nearly as far below its chord as it ever does. The scale is
    logarithmic, so that a weak component still stands out from noise.
    """
    shares = np.pad(explained, (0, max(SCREE - len(explained), 0)))
    scree = np.log(np.maximum(shares, _NEGLIGIBLE * shares.sum()))
    sag = np.linspace(scree[0], scree[-1], len(scree)) - scree
    return 1 + int(np.argmax(sag[1:] >= _NEARLY * sag.max()))


def is_exhausted(factors: Factors) -> bool:
    """Whether the newest factor is too weak to move the elbow."""
    variances = np.sum(factors.loadings[:, 1:] ** 2, axis=0)
    return bool(variances[-1] <= _NEGLIGIBLE * variances.sum())


def _signs(loadings: Floats) -> Floats:
    """The strong part of a component is positive: the sum of its cubes is."""
    return np.where(np.sum(loadings**3, axis=0) < 0, -1.0, 1.0)
