"""Readers of data, domains and query points."""

from .areas import read_areal
from .coordinates import swap_hint
from .data import read_data, sample_raster
from .options import ReadOptions
from .points import guess_columns
from .queries import read_queries
from .sources import read_features

__all__ = [
    "ReadOptions",
    "guess_columns",
    "read_areal",
    "read_data",
    "read_features",
    "read_queries",
    "sample_raster",
    "swap_hint",
]
