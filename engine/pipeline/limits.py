"""The sizes above which a run is refused before it starts. docs/commands.md lists them."""

MAX_PIXELS = 25_000_000  # in one map
MAX_MAPS = 65_535  # the bands that a GeoTIFF can hold
MAX_CELLS = 4_000_000_000  # pixels × maps
MAX_NODE_VALUES = 1_000_000_000  # nodes × maps: the 4 GB of a variable in mesh.nc
MAX_BYTES = 16_000_000_000  # that a fit is expected to need
MAX_VALUES = 60_000_000  # observations held at once; `smooth` streams rasters, and takes more
