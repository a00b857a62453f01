"""Files of named variables and dimensions: the variable to map, its level, time and land mask."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ...arrays import Array, Floats, Mask
from ...errors import InputError
from ...feedback import note, warn
from ..datasets import Frames, TimeKind
from ..dates import from_datetime
from .cf_time import decode_times
from .conditions import Condition, all_met
from .table import as_text, listed
from .written_dates import compact_date

_MASK = re.compile(r"(land|sea|water|lake|ocean|ls|land_?sea)?_?mask|lsm|mask_rho", re.IGNORECASE)
_AUXILIARY = re.compile(
    r".*(bnds|bounds)|(nav_)?(lon|lat)(gitude|itude)?|x|y|time|crs|spatial_ref", re.IGNORECASE
)


class MissingVariable(InputError):
    """The file lacks the variable, which other files of its folder may have."""


def find_variable(variables: Sequence[str], wanted: str) -> str | None:
    """As it is written, or in any case, or without its group."""
    for spelled in (str, str.casefold, lambda name: name.rpartition("/")[2].casefold()):
        if found := [v for v in variables if spelled(v) == spelled(wanted.strip())]:
            return found[0]
    return None


def is_data_variable(name: str) -> bool:
    """By its name it is no mask, coordinate or bound."""
    return not _MASK.fullmatch(name) and not _AUXILIARY.fullmatch(name)


def choose_variable(
    variables: Sequence[str], unlikely: Sequence[str], wanted: str | None, file: str
) -> str:
    """The `unlikely` ones, such as coordinates and flags, are read only if they are asked for."""
    data = [v for v in variables if is_data_variable(v)]
    data = [v for v in data if v not in unlikely] or data
    if wanted is not None:
        if found := find_variable(variables, wanted):
            return found
        raise MissingVariable(
            f"{file} has no variable '{wanted}'. Give --value one of {listed(data or variables)}."
        )
    if len(data) != 1:
        raise InputError(
            f"{file} has the variables {listed(data or variables)}. Choose one with --value."
        )
    return data[0]


def mask_variable(variables: Sequence[str], chosen: str) -> str | None:
    return next((v for v in variables if _MASK.fullmatch(v) and v != chosen), None)


def domain_mask(flags: Floats, frames: Frames, name: str) -> Mask | None:
    """The class of a mask that holds the data. Files disagree on whether 1 is land or sea."""
    observed = np.zeros(frames.grid.shape, bool)
    for number in range(min(len(frames.times), 12)):
        observed |= np.isfinite(frames.read(number))
    classes = np.nan_to_num(flags, nan=-np.inf)
    codes, counts = np.unique(classes[observed], return_counts=True)
    if not counts.size or counts.max() < 0.9 * counts.sum() or len(np.unique(classes)) != 2:
        note(f"The variable '{name}' does not mark where the data are, so it is not used.")
        return None
    note(f"The variable '{name}' marks the area to map.")
    inside: Mask = classes == codes[np.argmax(counts)]
    return inside


def time_dimension(units: Mapping[str, str], wanted: str | None) -> str | None:
    """Of dimensions with these units, the one that is time."""
    if wanted in units:
        return wanted
    named = [name for name in units if re.search("time|^(t|date|day|month|year)s?$", name.lower())]
    return next(iter([name for name in units if is_dated(units[name])] or named), None)


def is_dated(units: str) -> bool:
    return " since " in units.lower()


def counted_times(counts: Floats, units: str, calendar: str) -> tuple[Floats, TimeKind]:
    if is_dated(units):
        return decode_times(counts, units, calendar), "date"
    days = [compact_date(f"{count // 1:.0f}") if count > 0 else None for count in counts]
    if all(days) and ("%Y%m%d" in units or not (counts % 1).any()):
        return np.array([from_datetime(day) for day in days if day]) + counts % 1, "date"
    return counts, "number"


def cuts(levels: Mapping[str, Array], conditions: Sequence[Condition], file: str) -> dict[str, int]:
    """The position at which to cut each dimension. Its levels are numbers or names."""
    positions = {}
    for name, values in levels.items():
        own = [c for c in conditions if c.name.casefold() == name.casefold()]
        left = np.flatnonzero(all_met(own, lambda c, v=values: _at(v, c, file)) | (not own))  # type: ignore[misc]
        if (len(left) if own else len(values)) != 1:
            labels = [f"{v:g}" if isinstance(v, float) else as_text(v) for v in values.tolist()]
            raise InputError(
                f"{file} has {len(values)} levels of '{name}': {listed(labels)}. "
                f"Choose one, as in --select {name}={labels[0]}."
            )
        positions[name] = int(left[0])
    return positions


def _at(levels: Array, condition: Condition, file: str) -> Mask:
    if levels.dtype.kind not in "uif":
        return np.array([str(level).casefold() == condition.value.casefold() for level in levels])
    if condition.relation != "=":
        return condition.holds(levels)
    nearest = levels[np.argmin(np.abs(levels - condition.number))]
    if not np.isclose(nearest, condition.number, rtol=1e-4):
        warn(
            f"{file} has no {condition.name} of {condition.value}. "
            f"The nearest, {nearest:g}, is read."
        )
    found: Mask = levels == nearest
    return found
