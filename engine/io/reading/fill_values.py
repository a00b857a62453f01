"""Fill values that no file declares, known by how they behave.

Measurements thin out toward their extremes. A fill value does the opposite: it is repeated exactly,
beyond a stretch in which nothing was measured. Zeros of rain and a saturated sensor are repeated
too, but other values come close to them.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Ints
from ...errors import InputError

_REPEATS = 3  # twice may be chance
_DISTINCT = 6  # with fewer other values, the data may well be classes
_CODES = 4  # at one end, such as a product's codes for water, snow and cities
_FAR = 1.5  # gap over the range of the rest. Temperatures of 240 to 330 K lie 2.7 from zero
_FAR_FROM_FULL = 5.0  # for 1 and 100, at which a share saturates
_FAR_IF_TWICE = 10.0
_FAR_IN_COUNTS = 100  # steps of a packed raster: real zeros have neighbours within a few
_SAMPLE = 100_000


def find_fill_values(values: Floats, step: float | None = None) -> list[float]:
    """`step` is the precision of values that were stored as integers in a raster."""
    values = values.ravel()[:: 1 + 2 * (values.size // (2 * _SAMPLE))]
    distinct, counts = np.unique(values[np.isfinite(values)].astype(float), return_counts=True)
    low = _apart(distinct, counts, step, 1)
    high = _apart(-distinct[::-1], counts[::-1], step, -1)
    return [*distinct[:low].tolist(), *distinct[len(distinct) - high :].tolist()]


def fill_value_error(where: str, codes: list[float], values: Floats) -> InputError:
    """`values` are those among which the `codes` were found."""
    rest = values[np.isfinite(values) & ~np.isin(values, codes)]
    written = ",".join(f"{code:.7g}" if code % 1 else f"{code:.0f}" for code in codes)
    return InputError(
        f"The value {written.replace(',', ' or ')} recurs in {where}, far from the others, which "
        f"run from {rest.min():.5g} to {rest.max():.5g}. If it stands for a missing value, add "
        f"--nodata={written}; if it was measured, add --nodata=none."
    )


def _apart(ascending: Floats, counts: Ints, step: float | None, sign: int) -> int:
    """How many of the lowest values stand apart. `sign` is -1 for values that were negated."""
    top = len(ascending)
    for k in range(1, min(_CODES, top - _DISTINCT) + 1):  # codes at the other end widen no range
        if counts[-k:].min() >= _REPEATS and ascending[-k] - ascending[-k - 1] > (
            ascending[-k - 1] - ascending[min(_CODES, len(ascending) - _DISTINCT)]
        ):
            top = len(ascending) - k
    for k in range(min(_CODES, top - _DISTINCT), 0, -1):
        code, rest = ascending[k - 1], ascending[k:top]
        gap, extent = rest[0] - code, rest[-1] - rest[0]
        if counts[k - 1] < 2 or (counts[:k].max() < _REPEATS and gap < _FAR_IF_TWICE * extent):
            continue
        spacing = float(np.mean(np.diff(rest[:11])))  # of the tail that faces the gap
        full = sign * code in (1, 100) and sign < 0
        if gap > (_FAR_FROM_FULL if full else _FAR) * extent:
            return k
        if sign > 0 and code < 0 <= rest[0] and gap > 8 * spacing:  # -1 or -9 among amounts
            return k
        counted = step is not None and gap >= _FAR_IN_COUNTS * step and len(rest) >= 30
        real = full or (code == 0 and _is_cut_off(rest, counts[k:top]))
        if counted and not real and gap > max(0.05 * extent, 8 * spacing):
            return k
    return 0


def _is_cut_off(ascending: Floats, counts: Ints) -> bool:
    """Whether values below a threshold were set to zero, as with sea ice and traces of rain.

    A share also piles up at its top, and an amount is most frequent just above the threshold.
    """
    shares = np.cumsum(counts) / counts.sum()
    tenth, fifth, half = ascending[np.searchsorted(shares, [0.1, 0.2, 0.5])] - ascending[0]
    amount = tenth < 2 * (fifth - tenth) and half < (ascending[-1] - ascending[0]) / 3
    return bool(amount or counts[-1] > max(_REPEATS, 3 * float(np.median(counts))))
