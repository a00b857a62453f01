"""Readers of data, domains and query points."""

from .coordinates import swap_hint
from .options import ReadOptions
from .queries import read_queries
from .roles import guess_columns
from .sources import read_data, read_dated, read_features, read_frames, sample_raster
from .stations import is_station_list

__all__ = [
    "ReadOptions",
    "guess_columns",
    "is_station_list",
    "read_data",
    "read_dated",
    "read_features",
    "read_frames",
    "read_queries",
    "sample_raster",
    "swap_hint",
]
