"""The water or the air, as an operator in the units of the mesh and of the data's times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...feedback import note, progress_range, warn
from ...fem.operator import FixedFlux, Operator, stretched
from ...fem.time import time_basis
from ...geometry.mesh import MeshLocation
from ...geometry.search import length
from ...io.datasets import TimeKind
from ...methods.anisotropy import estimate_anisotropy
from ...observations import Observations
from ..region import Region, Surveyor
from .conditions import Condition, read_conditions
from .options import PhysicsOptions
from .quantities import Sampler

_DAY = 86_400.0  # seconds
_PECLET = 20.0  # of an element, under a current whose diffusivity is not given
_SPREAD = 0.1  # elements that a pattern spreads over between knots, with neither given
_FASTEST = 150.0  # m/s: more is a fill value, or another unit


@dataclass(frozen=True, eq=False)
class Medium:
    """Arrays have one entry for each triangle."""

    north: Floats  # see `Sampler.north`
    stretch: tuple[float, float] | None  # from true north; None is to be estimated
    velocity: Floats
    diffusivity: Floats | None
    decay: Floats
    source: Floats
    conditions: Sequence[Condition]
    seconds: float  # in a unit of time

    @classmethod
    def of(
        cls, options: PhysicsOptions, region: Region, clock: TimeKind, surveyor: Surveyor
    ) -> Medium:
        sampler, seconds = Sampler(region, surveyor.gis), 1.0 if clock == "number" else _DAY
        conditions = []
        if options.boundaries is not None:
            layer = surveyor.projected(options.boundaries, region.projection)
            conditions = read_conditions(layer, region.mesh, seconds)
        _check_rates(options, conditions, clock)

        north = sampler.north()
        current = sampler.quantity("current_east", options.current_east).astype(complex)
        current += 1j * sampler.quantity("current_north", options.current_north)
        if clock != "number" and np.abs(current).max() > _FASTEST:
            raise InputError(
                f"The current reaches {np.abs(current).max():g} m/s. Check its units, and the "
                "nodata value of its rasters."
            )
        current *= seconds * np.exp(-1j * np.radians(north))
        diffusivity = None
        if options.diffusivity is not None:
            diffusivity = sampler.quantity("diffusivity", options.diffusivity)
            if diffusivity.min() <= 0:
                raise InputError(f"--diffusivity must be above zero, not {diffusivity.min():g}.")
        decay = sampler.quantity("decay", options.decay)
        if decay.min() < 0:
            raise InputError(f"--decay must be zero or more, not {decay.min():g}.")
        return cls(
            north,
            _stretch(options.anisotropy),
            np.column_stack([current.real, current.imag]),
            None if diffusivity is None else diffusivity * seconds,
            decay,
            sampler.quantity("source", options.source),
            conditions,
            seconds,
        )

    def operator(self, data: Observations, sites: MeshLocation, evolving: bool) -> Operator:
        """`evolving` says that the diffusivity sets a pace in time, not only a shape in space."""
        direction, ratio = self.stretch or self._estimated(data, sites)
        size = self.diffusivity
        if size is None:
            size = np.full(len(self.north), self._usual_diffusivity(data, sites, evolving))
        diffusion = size[:, None, None] * stretched(direction + self.north, ratio)
        return Operator(diffusion, self.velocity, self.decay, self.source, self.conditions)

    def _estimated(self, data: Observations, sites: MeshLocation) -> tuple[float, float]:
        with progress_range(0.0, 0.0):
            direction, ratio = estimate_anisotropy(sites.mesh, data, sites)
        direction = (direction - np.angle(np.exp(1j * np.radians(self.north)).sum(), True)) % 180
        note(
            f"Patterns reach {ratio:.1f} times as far along the direction {direction:.0f}° as "
            f"across it. --anisotropy {direction:.0f},{ratio:.1f} saves estimating that again."
        )
        return float(direction), ratio

    def _usual_diffusivity(self, data: Observations, sites: MeshLocation, evolving: bool) -> float:
        spacing, speed = sites.mesh.spacing, float(length(self.velocity).mean())
        if not speed and not evolving:
            return 1.0
        size = speed * spacing / _PECLET or _SPREAD * spacing**2 / time_basis(data.layout).step
        unit = " m²/s" if self.seconds == _DAY else ""
        note(f"The diffusivity is taken as {size / self.seconds:.2g}{unit}. --diffusivity sets it.")
        return size


def _stretch(words: Sequence[str]) -> tuple[float, float] | None:
    if [word.lower() for word in words] == ["estimate"]:
        return None
    try:
        direction, ratio = map(float, words or ("0", "1"))
    except ValueError:
        direction = ratio = np.nan
    if not (np.isfinite(direction) and 1 <= ratio <= 1000):
        raise InputError(
            "--anisotropy is 'estimate', or a direction in degrees and a ratio from 1 to 1000, "
            f"such as 45,3, not '{','.join(words)}'."
        )
    return direction, ratio


def _check_rates(options: PhysicsOptions, conditions: Sequence[Condition], clock: TimeKind) -> None:
    needy = {
        "--decay": options.decay is not None,
        "--source": options.source is not None,
        "a flux in --boundaries": any(isinstance(c, FixedFlux) and c.flux for c in conditions),
    }
    for name, given in needy.items():
        if given and options.diffusivity is None:
            raise InputError(
                f"How far {name} acts depends on the mixing. Add --diffusivity, in m²/s."
            )
    rates = options.current_east, options.current_north, options.diffusivity
    if clock == "number" and any(rate is not None for rate in rates):
        warn(
            "The times are plain numbers, so the current and all rates count per unit of those "
            "times, not per second or day."
        )
