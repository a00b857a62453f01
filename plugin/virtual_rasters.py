"""The VRT files through which QGIS draws a result's rasters, smoothly and up to the shore.

A pixel has a value if its centre lies in the domain, which leaves a staircase of gaps along the
shore. GDAL's bilinear resampling reaches half a pixel further, and so closes them, but only if
nodata is a number: NaN spreads through its sums. The VRT puts a number in the place of NaN.
"""

from __future__ import annotations

import re
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring  # nosec B405: it only writes

import numpy as np
from qgis.core import QgsDataProvider, QgsRasterLayer

from ..engine.geometry.grid import Grid
from ..engine.pipeline.outputs import OutputFile
from . import versions
from .qgis_gis import QgisGis

_NODATA = repr(float(np.finfo(np.float32).min))
_MOST_BANDS = 3000  # QGIS parses the file again for each thread that draws


def drawn_path(file: OutputFile) -> Path:
    """That of a new VRT beside the raster or, where there can be none, the raster's own.

    GDAL writes a VRT back, with statistics, when it closes it. So it cannot be one of a run's
    files, and one of other content must have another name.
    """
    if not 0 < len(file.labels) <= _MOST_BANDS:
        return file.path
    with QgisGis().open_raster(str(file.path)) as raster:
        text = tostring(_described(file, raster.grid, raster.bands[0].dtype), "utf-8")
    path = file.path.with_suffix(f".{zlib.crc32(text):08x}.vrt")
    try:
        path.write_bytes(text)
    except OSError:
        return file.path
    return path


def draw_through(layer: QgsRasterLayer, path: Path) -> None:
    if Path(layer.source()) != path:
        layer.setDataSource(str(path), layer.name(), "gdal", QgsDataProvider.ProviderOptions())
    if path.suffix == ".vrt":
        layer.dataProvider().enableProviderResampling(True)
        layer.dataProvider().setZoomedInResamplingMethod(versions.BILINEAR)
        layer.setResamplingStage(versions.RESAMPLED_BY_GDAL)


def discard(sources: Iterable[str]) -> None:
    """Delete those that are such VRTs, once their layers are gone."""
    for source in sources:
        if re.search(r"\.[0-9a-f]{8}\.vrt$", source):
            with suppress(OSError):
                Path(source).unlink()


def _described(file: OutputFile, grid: Grid, dtype: str) -> Element:
    root = Element("VRTDataset", rasterXSize=str(grid.columns), rasterYSize=str(grid.rows))
    if grid.crs is not None:
        SubElement(root, "SRS").text = grid.crs.wkt
    SubElement(root, "GeoTransform").text = ", ".join(repr(float(v)) for v in grid.geotransform)
    for number, label in enumerate(file.labels, 1):
        band = SubElement(root, "VRTRasterBand", dataType=dtype.capitalize(), band=str(number))
        for tag, text in ("Description", label), ("UnitType", file.units), ("NoDataValue", _NODATA):
            SubElement(band, tag).text = text
        source = SubElement(band, "ComplexSource")
        SubElement(source, "SourceFilename", relativeToVRT="1").text = file.path.name
        SubElement(source, "SourceBand").text = str(number)
        SubElement(source, "NODATA").text = "nan"
    return root
