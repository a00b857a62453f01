"""What fpca and sli need, which hold a whole series, and the refusal of one that is too large."""

from __future__ import annotations

from ..errors import InputError
from ..methods.sli import SLI
from ..methods.windows.schedule import Size
from ..observations import Layout
from .options import MAX_BYTES

_FIELDS_PER_SMOOTHING = 7  # each has a solver, and so many take as much as one tuned smoothing
_VALUE_BYTES, _CELL_BYTES = 400, 150  # of SLI, a little above what runs took


def check_fpca(layout: Layout, nodes: int, knots: int, components: int) -> None:
    values = len(layout.site)
    smoothing = Size(nodes, len(layout.sites), knots, values).peak_bytes(knots)
    _check(
        smoothing * max(1, (1 + components) / _FIELDS_PER_SMOOTHING),
        f"{values:,} values, on {nodes:,} nodes with {knots:,} knots within a unit,",
        "Use fewer --knots, --nodes or --components, or a shorter period",
    )


def check_sli(layout: Layout, estimator: SLI) -> None:
    """All but the composite metric hold the whole table of sites by dates, gaps included."""
    values, (sites, dates) = len(layout.site), layout.shape
    cells = 0 if estimator.metrics_for(layout)[0] == "composite" else sites * dates
    _check(
        3e8 + _VALUE_BYTES * values + _CELL_BYTES * cells,
        f"{values:,} values at {sites:,} sites and {dates:,} dates",
        "Give it a shorter period, or use smooth, which cuts a series into windows",
    )


def _check(needed: float, data: str, remedy: str) -> None:
    if needed > MAX_BYTES:
        raise InputError(
            f"A fit to {data} needs about {needed / 1e9:,.0f} GB of memory, and the limit is "
            f"{MAX_BYTES / 1e9:.0f} GB. {remedy}."
        )
