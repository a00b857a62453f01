"""A system on its first modes alone: a far smaller stand-in where there are few sites."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse

from ..arrays import Floats
from .design import Design, design_of
from .modes import Eigenbasis
from .penalty import Form, Term
from .system import System, coarse_size


class GalerkinProjection:
    """Its coefficients are amplitudes of modes, so it serves for fitted values, not for maps."""

    def __init__(
        self, design: Design, terms: Sequence[Term], modes: Eigenbasis, count: int
    ) -> None:
        seen = design.space @ modes.smoothest(count)
        self._design = design_of(sparse.csr_matrix(seen), design.time, design.site, design.date)
        forms = {space for term in terms for _, space in term.products}
        small = {form: _dense(modes.projection(form, count)) for form in forms}
        self._terms = [
            Term(term.name, [(time, small[space]) for time, space in term.products], ())
            for term in terms
        ]
        self._modes = Eigenbasis(np.eye(count), sparse.identity(count))

    def system(self, weights: Floats, coarse: int) -> System:
        # Its iterations are cheap, so a smaller factorisation pays.
        coarse = min(coarse, coarse_size(self._design))
        return System(self._design, weights, self._terms, self._modes, coarse)


def _dense(matrix: Floats) -> Form:
    return Form(sparse.csr_matrix(matrix), partial(np.matmul, matrix))
