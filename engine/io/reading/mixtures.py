"""Several quantities or units in one column of values, told apart by another column."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Floats, Ints, Mask
from ...errors import InputError
from ...feedback import note, warn
from . import names
from .table import Column, listed

_PREFIXES = {"p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "c": -2, "d": -1, "": 0, "h": 2, "k": 3}
_BASES = "mol|bar|eq|pa|bq|ci|g|l|m|s|w|j|v"
_TERM = re.compile(rf"([{''.join(_PREFIXES)}]?)({_BASES})\^?(-?\d)?")
_PARTS = {"ppm": -6, "ppb": -9, "parts per million": -6, "parts per billion": -9}
_SCALES = re.compile(r"(°|deg(rees?)?)[ _]?(c|f|k|celsius|fahrenheit)|kelvin|celsius|fahrenheit")
_PAIRS = 5  # of values at one place and time, to compare two kinds by
_KINDS = 300  # a column with more distinct cells holds measurements or serial numbers


class MixedQuantities(InputError):
    """The values are of several `kinds`, which a column tells apart."""

    def __init__(self, column: Column, kinds: Sequence[str], *, timed: bool = True) -> None:
        times = "" if timed else f' If these are times, give --time "{column.name}".'
        super().__init__(
            f"{column.source} mixes rows whose '{column.name}' is {listed(kinds, 8)}. Choose one, "
            f'as in --select "{column.name}={min(kinds)}", or add --as-is to map them as one.'
            + times
        )
        self.column = column.name


def in_one_unit(values: Floats, columns: Sequence[Column], kept: Mask) -> tuple[Floats, str]:
    """The values in the most usual unit that one of the `columns` states, and that unit."""
    column = _unit_column(values, columns)
    if column is None:
        return values, ""
    counts = np.bincount(column.index[kept], minlength=len(column.cells))
    stated = [i for i in np.argsort(-counts, kind="stable") if counts[i] and column.cells[i]]
    if not stated:
        return values, ""
    usual = column.cells[stated[0]]
    dimension, power = _unit(usual)
    factors = np.ones(len(column.cells))
    for i in stated[1:]:
        other, own = _unit(column.cells[i])
        if other != dimension:
            mixture = f"{column.source} mixes rows whose '{column.name}' is "
            mixture += listed((column.cells[k] for k in stated), 5)
            if not any(_is_unit(column.cells[k]) for k in stated):  # a survey's units, perhaps
                warn(f"{mixture}. If these are units of measurement, convert the values to one.")
                return values, ""
            raise InputError(
                f"{mixture}. Convert the values to one unit, or choose one, as in --select "
                f'"{column.name}={usual}". --as-is maps them as one.'
            )
        factors[i] = 10.0 ** (own - power)
        if own != power:
            note(
                f"The {counts[i]:,} values whose '{column.name}' is '{column.cells[i]}' are "
                f"multiplied by {factors[i]:g}, to be in '{usual}' like the others."
            )
    return values * factors[column.index], usual


def check_named_quantities(columns: Sequence[Column], kept: Mask) -> None:
    """Parameters that were never measured at one place and time show only in a column's name."""
    named = [c for c in columns if names.QUANTITY.match(c.name)]
    for column in sorted(named, key=_is_code):
        kinds = {cell.casefold(): cell for cell in column.take(kept).stripped().cells if cell}
        if len(kinds) > 1:
            raise MixedQuantities(column, list(kinds.values()))


def splitting_column(
    values: Floats,
    place: Ints,
    occasion: Ints,
    station: Column | None,
    columns: Sequence[Column],
    *,
    timed: bool,
) -> Column | None:
    """The column that tells apart the values of one `occasion`: one place at one time.

    Replicates and twin sensors agree but for their scatter. If the values differ by more than that,
    they are different quantities, and are refused. `occasion` is -1 for rows that are left out.
    """
    repeated = (occasion >= 0) & (np.bincount(occasion + 1)[occasion + 1] > 1)
    occasion, values, place = occasion[repeated], values[repeated], place[repeated]
    few = [c.take(repeated).stripped() for c in columns if 1 < len(c.cells) <= _KINDS]
    splitting = []
    for column in few:
        cells = np.unique(occasion * _KINDS + column.index) // _KINDS
        split = np.count_nonzero(np.bincount(cells) > 1)
        recurs = np.bincount(column.index).max(initial=0) >= split / 3
        if recurs and split and 2 * split >= len(np.unique(occasion)):
            splitting.append(column)
    splitting.sort(key=lambda c: (any(map(_is_unit, c.cells)), _is_code(c), len(c.cells)))
    for column in splitting:
        # Two instruments may stand at one place, and one may well read a fifth too high.
        instruments = names.INSTRUMENT.match(column.name)
        if station is not None:
            own = station.index[repeated]
            instruments |= len(np.unique(own * _KINDS + column.index)) == len(np.unique(own))
        differ = _far_apart if instruments else _differ
        if not names.VERTICAL.match(column.name) and any(
            differ(a, b) for a, b in _pairs(values, place, occasion, column.index)
        ):
            raise MixedQuantities(column, [cell for cell in column.cells if cell], timed=timed)
    return next(iter(splitting), None)


def _pairs(
    values: Floats, place: Ints, occasion: Ints, kind: Ints
) -> Iterator[tuple[Floats, Floats]]:
    """The values of the most usual kind and of each other, at the occasions that they share.

    Kinds that meet at a single place are two stations there, rather than two quantities.
    """
    usual, *others = (np.flatnonzero(kind == k) for k in np.argsort(-np.bincount(kind)))
    for other in others:
        _, i, j = np.intersect1d(occasion[usual], occasion[other], return_indices=True)
        if len(i) >= _PAIRS and np.ptp(place[usual[i]]) > 0:
            yield values[usual[i]], values[other[j]]


def _offset(a: Floats, b: Floats) -> tuple[float, float, float]:
    """The mean difference, or 0 if it may be chance; the spread of the values; and their size."""
    offset = abs(float(np.mean(a - b)))
    real = offset > 4 * float(np.std(a - b, ddof=1)) / len(a) ** 0.5
    return offset * real, float(np.sqrt((a.var() + b.var()) / 2)), float(np.abs([a, b]).mean())


def _far_apart(a: Floats, b: Floats) -> bool:
    offset, spread, size = _offset(a, b)
    return offset > max(2 * spread, 0.5 * size)


def _differ(a: Floats, b: Floats) -> bool:
    """In their level, in their scale, or in that one falls as the other rises."""
    offset, spread, size = _offset(a, b)
    shifted = offset > min(3 * spread, max(0.3 * spread, 0.2 * size))
    narrow, wide = sorted(float(np.ptp(np.quantile(kind, [0.1, 0.9]))) for kind in (a, b))
    opposed = a.std() * b.std() > 0 and np.corrcoef(a, b)[0, 1] < -max(0.3, 4 / len(a) ** 0.5)
    return bool(shifted or opposed or (len(a) >= 20 and wide > 5 * narrow > 0))


def _unit_column(values: Floats, columns: Sequence[Column]) -> Column | None:
    """Known by its cells or its name. A depth or a detection limit may have its own beside it."""
    few = [c.stripped() for c in columns if len(c.cells) <= _KINDS]
    few = [
        c for c in few if not names.OTHER_MEASURE.match(c.name) and not names.STATION.match(c.name)
    ]
    named = [c for c in few if names.UNIT.match(c.name) and any(c.cells)]
    # One or two letters, as in m and s, are more likely classes.
    written = [
        c
        for c in few
        if any(len(cell) > 2 for cell in c.cells) and all(_is_unit(x) for x in c.cells if x)
    ]
    found = [c for c in named if c in written] or named or written
    filled = np.isfinite(values)
    return max(
        found,
        key=lambda c: np.count_nonzero(np.array(c.cells, bool)[c.index] & filled),
        default=None,
    )


def _unit(text: str) -> tuple[object, int]:
    """What a unit measures, and the power of ten of its prefixes."""
    text = text.replace("³", "3").replace("²", "2").replace("⁻", "-")
    text = re.sub(r"\bM(?=Pa|W|J)", "mega", text).casefold()  # and the micro sign becomes a mu
    if text in _PARTS:
        return "parts", _PARTS[text]
    text, _, species = text.partition(" as ")  # mg/l as N
    powers: dict[str, int] = {}
    decades = 0
    for side, terms in enumerate(text.split("/")):
        for term in re.split(r"[\s.*·]+", terms.strip()):
            found = _TERM.fullmatch(term)
            if not found:
                return "".join(f"{text}{species}".split()), 0
            prefix, base, power = found[1], found[2], int(found[3] or 1) * (-1 if side else 1)
            decades += power * (_PREFIXES[prefix] - 3 * (base == "l") + 5 * (base == "bar"))
            base, power = {"l": ("m", 3 * power), "bar": ("pa", power)}.get(base, (base, power))
            key = f"{base}{'+' if power > 0 else '-'}"
            powers[key] = powers.get(key, 0) + power
    return (frozenset(powers.items()), species), decades


def _is_unit(text: str) -> bool:
    dimension = _unit(text)[0]
    known = not isinstance(dimension, str) or dimension in ("parts", "%", "ft", "feet", "in")
    return known or _SCALES.fullmatch(text.casefold()) is not None


def _is_code(column: Column) -> bool:
    """Names say more than numbers do, where a table has both."""
    return all(str(cell)[:1].isdecimal() for cell in column.sample(20))
