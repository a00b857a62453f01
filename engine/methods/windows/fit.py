"""The fits to the windows, joined into one."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ...arrays import Arrays, Floats, Ints
from ...feedback import raise_if_cancelled
from ...fem.time import TimeBasis, basis_on
from ...field.fitted import EFFECTS, VARIANCES, loaded, under
from ...field.horizon import Horizon
from ...field.migration import migrated_window
from ...field.predictive import Predictive
from ...field.transforms import BackTransform
from ...geometry.mesh import Mesh
from ...places import Places
from ..fit import Fit
from ..smoothing import SmoothFit


class WindowedFit(Fit):
    """Across each of the `seams`, one window's columns fade smoothly into those of the next.

    `pieces` has each window's arrays, as `window0.mesh_field.knots` and so on. They are read when
    they are needed, and only two windows are held at a time.
    """

    method = "smooth in windows"

    def __init__(self, common: SmoothFit, seams: Floats, pieces: Arrays) -> None:
        self._common, self._seams, self._pieces = common, seams, pieces
        self._window = lru_cache(maxsize=2)(self._read_window)

    @property
    def mesh(self) -> Mesh:
        return self._common.mesh

    @property
    def beta(self) -> Floats:
        return self._common.beta

    @property
    def back(self) -> BackTransform:
        return self._common.back

    @property
    def withheld(self) -> tuple[Floats, Floats] | None:
        return self._common.withheld

    @property
    def time(self) -> TimeBasis:
        """That of the whole series."""
        names = (f"window{window}." for window in range(len(self._seams) + 1))
        return basis_on(np.unique(np.concatenate([self._knots(name) for name in names])))

    def window_of(self, t: Floats) -> Ints:
        """The window that has the larger share in each time."""
        return np.searchsorted(self._seams.reshape(-1, 2).mean(axis=1), t)

    def window_at(self, t: float) -> SmoothFit:
        return self._window(int(self.window_of(np.array([t]))[0]))

    def evaluate(
        self, places: Places, t: Floats, columns: Collection[str] | None = None
    ) -> dict[str, Floats]:
        """As `SmoothFit.evaluate` does."""
        return self._blended(lambda fit, some, when: fit.evaluate(some, when, columns), places, t)

    def predictive(self, places: Places, t: Floats) -> Predictive:
        """As `SmoothFit.predictive` does."""
        arrays = self._blended(lambda fit, *asked: fit.predictive(*asked).arrays(), places, t)
        scatter = self._common.field.scatter
        return Predictive(self.back, errors=scatter.errors if scatter else None, **arrays)

    def extended(self, first: float, last: float) -> WindowedFit:
        """As `SmoothFit.extended` does."""

        def at_nodes(t: Floats) -> Floats:
            nodes = Places(*self.mesh.nodes.T)
            found = self._blended(
                lambda fit, _, at: {"": fit.at_nodes(at.ravel())}, nodes, t[:, None]
            )
            return found[""]

        ends = [self._window(window).time.knots for window in (0, len(self._seams))]
        horizon = Horizon.reaching(first, last, np.union1d(*ends), at_nodes)
        return WindowedFit(replace(self._common, horizon=horizon), self._seams, self._pieces)

    def summary(self) -> dict[str, Any]:
        return self._common.summary()

    def to_arrays(self) -> Arrays:
        pieces: Any = self._pieces
        return ChainMap({**self._common.to_arrays(), "seams": self._seams}, pieces)

    @classmethod
    def from_arrays(cls, arrays: Arrays, mesh: Mesh) -> WindowedFit:
        return cls(SmoothFit.from_arrays(arrays, mesh), arrays["seams"], arrays)

    def _knots(self, prefix: str) -> Floats:
        name = f"{prefix}mesh_field.knots"
        return self._pieces[name if name in self._pieces else f"{prefix}knots"]

    def _blended(
        self,
        columns: Callable[[SmoothFit, Places, Floats], dict[str, Floats]],
        places: Places,
        t: Floats,
    ) -> dict[str, Floats]:
        t = np.asarray(t, dtype=float)
        t = t if t.ndim == 2 else np.broadcast_to(t, len(places))
        if not t.size or not len(self._seams):
            return columns(self._window(0), places, t)
        # Whole in a window's own time, and in between on a seam.
        steps = np.arange(len(self._seams) + 1).repeat(2)[1:-1]
        position = np.interp(np.nan_to_num(t.ravel()), self._seams.ravel(), steps)
        blended: dict[str, Floats] = {}
        for window in np.unique([np.floor(position), np.ceil(position)]).astype(int).tolist():
            raise_if_cancelled()
            nearness = 1 - np.abs(position - window)
            rows = nearness > 0
            share = nearness[rows] ** 2 * (3 - 2 * nearness[rows])
            some = places if t.ndim == 2 else places.subset(rows)
            for name, values in columns(self._window(window), some, t[rows]).items():
                column = blended.setdefault(name, np.zeros((len(t), *values.shape[1:])))
                column[rows] += (share * values.T).T
        return blended

    def _read_window(self, window: int) -> SmoothFit:
        piece = migrated_window(under(f"window{window}.", self._pieces))
        common = self._common.field
        effects = loaded(EFFECTS, piece)
        field = replace(
            common,
            time=basis_on(piece["mesh_field.knots"]),
            effects=common.effects + effects,
            variances=common.variances + loaded(VARIANCES, piece) * bool(common.factors),
        )
        return replace(self._common, field=field)
