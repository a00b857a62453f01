"""Rasters that a file names, not the user. They must not make GDAL open a network address.

GDAL tells a format by a file's content, and several formats are only references to other places.
So does a VRT hold such references, and so may the masks and overviews that lie beside any raster.
"""

from __future__ import annotations

import os
import re
import string
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, suppress
from pathlib import Path, PureWindowsPath
from typing import Any, NoReturn, cast
from xml.etree import ElementTree  # nosec B405: see _vrt_sources

from ..errors import InputError
from .gis import Gis, Netcdf, RasterFile

# GDAL's drivers for formats that hold their pixels themselves.
_PLAIN = (
    *("GTiff", "netCDF", "HDF5Image", "HDF5", "HDF4Image", "HDF4", "GPKG", "HFA", "AAIGrid"),
    *("JP2OpenJPEG", "PNG", "JPEG", "GRIB", "GSAG", "GSBG", "GS7BG", "RST", "SAGA", "ENVI", "EHdr"),
)
# What GDAL opens by itself, it opens with any driver. No other one claims such a name and start.
_TIFF = re.compile(rb"II[*+]\0|MM\0[*+]")
_NETCDF = re.compile(rb"CDF[\1\2\5]\0|\x89HDF\r\n\x1a\n.{0,3}\0", re.DOTALL)
_SIGNATURES = {
    **dict.fromkeys([".tif", ".tiff", ".gtiff", ".ovr", ".msk"], _TIFF),
    **dict.fromkeys([".nc", ".nc4"], _NETCDF),
    ".aux": re.compile(rb"EHFA_HEADER_TAG\0"),
}
# A part of a file, as (what comes before the file, the file, what comes after it).
_SUBDATASETS = (
    r'((?:NETCDF|HDF5|HDF4_\w+:\w+):")([^"]+)("(?::[^"<]*)?)',
    r"(GTIFF_DIR:\d+:)(.+)()",
    r"((?:NETCDF|GPKG):)((?:[A-Z]:)?[^:]+)((?::[\w ./-]+)?)",
)
# The elements and attributes that gdalbuildvrt and gdal_translate write.
_MOSAIC = (
    "VRTDataset rasterXSize rasterYSize SRS dataAxisToSRSAxisMapping GeoTransform Metadata MDI "
    "domain key VRTRasterBand dataType band blockXSize blockYSize Description UnitType Offset "
    "Scale NoDataValue HideNoDataValue ColorInterp ColorTable Entry c1 c2 c3 c4 MaskBand "
    "SimpleSource ComplexSource resampling SourceFilename relativeToVRT shared SourceBand "
    "SourceProperties RasterXSize RasterYSize DataType BlockXSize BlockYSize SrcRect DstRect "
    "xOff yOff xSize ySize NODATA UseMaskBand ScaleOffset ScaleRatio OverviewList "
)
_LARGEST_VRT = 32 << 20  # bytes


def confined(gis: Gis, sources: Iterable[str], author: Path) -> Gis:
    """A `Gis` that opens only plain local rasters, for the `sources` that the file `author` names.

    The names are checked at once: on Windows, even asking whether a file exists contacts its host.
    """
    guard = _Confined(gis, author)
    for source in sources:
        guard.check_name(_split(source)[1])
    return cast(Gis, guard)


class _Confined:
    def __init__(self, gis: Gis, author: Path) -> None:
        self._gis, self._author = gis, author
        self._drivers: dict[str, str] = {}  # of the sources that have passed
        self._folders: dict[Path, list[str]] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._gis, name)

    def read_features(self, path: Path) -> NoReturn:
        self._driver(str(self._file(str(path))))
        raise self._refusal(path, "it is no raster")

    def read_netcdf(self, path: Path) -> Netcdf:
        return self._gis.read_netcdf(self._file(str(path)))

    def open_raster(self, source: str) -> AbstractContextManager[RasterFile]:
        before, file, after = _split(source)
        source = f"{before}{self._file(file)}{after}"
        return self._gis.open_raster(source, self._driver(source))

    def check_name(self, file: str) -> None:
        if re.search(r'^[\\/]+(vsi|\?\?)|://|["<\0-\x1f]', file):
            raise self._refusal(file, "that is no path of a local file")
        drive = PureWindowsPath(file).drive.casefold()
        if drive.startswith("\\\\") and drive not in _known_drives(self._author):
            raise self._refusal(file, "that share neither holds the model nor has a drive letter")

    def _file(self, name: str) -> Path:
        self.check_name(name)
        if not os.path.isfile(name):  # noqa: PTH113 (which raises for a name that is too long)
            raise self._refusal(name, "there is no such file")
        return Path(name).resolve()

    def _driver(self, source: str) -> str:
        """The one with which the source is safe to open."""
        if source not in self._drivers:
            path = Path(_split(source)[1])
            mosaic = path.suffix.lower() == ".vrt" and source == str(path)
            self._drivers[source] = ""  # a file may be its own sidecar
            try:
                for other in [*self._sidecars(path), *(self._vrt_sources(path) if mosaic else ())]:
                    self._check_unmistakable(other)
                self._drivers[source] = self._first_driver(source, ["VRT"] if mosaic else _PLAIN)
            except InputError:
                del self._drivers[source]
                raise
        return self._drivers[source]

    def _first_driver(self, source: str, drivers: Iterable[str]) -> str:
        for driver in drivers:
            overviews = None
            with suppress(InputError), self._gis.open_raster(source, driver) as raster:
                overviews = raster.overview_file
            if overviews:
                raise self._refusal(source, f"it refers to {overviews}")
            if overviews is not None:
                return driver
        raise self._refusal(source, "it is damaged, or in a format that can refer to other places")

    def _check_unmistakable(self, source: str) -> None:
        before, file, after = _split(source)
        path = self._file(file)
        signature = _SIGNATURES.get(Path(file).suffix.lower())
        if signature is None or not signature.match(_start(path, 16)):
            raise self._refusal(file, "it is neither a GeoTIFF nor a NetCDF file")
        self._driver(f"{before}{Path(file).absolute()}{after}")

    def _sidecars(self, path: Path) -> list[str]:
        if path.parent not in self._folders:
            self._folders[path.parent] = [file.name for file in path.parent.iterdir()]
        names = [path.name + end for end in (".ovr", ".msk", ".aux")] + [f"{path.stem}.aux"]
        wanted = {name.casefold() for name in names}
        return [
            str(path.with_name(n)) for n in self._folders[path.parent] if n.casefold() in wanted
        ]

    def _vrt_sources(self, path: Path) -> Iterator[str]:
        """Whatever GDAL's parser might read differently from this one is refused."""
        refusal = self._refusal(path, "this VRT is no plain mosaic or stack of files")
        try:
            text = _start(path, _LARGEST_VRT).decode()
            if path.stat().st_size > _LARGEST_VRT or re.search(r"(?s)<!|.<\?|&#", text):
                raise refusal
            elements = list(ElementTree.fromstring(text).iter())  # nosec B314: it has no DOCTYPE
        except (UnicodeError, ElementTree.ParseError):
            raise refusal from None
        for element in elements:
            content, relative = element.text or "", element.get("relativeToVRT", "0")
            if not {element.tag, *element.attrib} <= set(_MOSAIC.split()) or relative not in (
                "0",
                "1",
            ):
                raise refusal
            if {"SRS", "SourceFilename"} & set(element.attrib):  # GDAL takes these for elements
                raise refusal
            if element.tag == "SRS" and not re.match(r"\w+\[|EPSG:\d+$|\+proj=|$", content):
                raise refusal
            if element.tag == "SourceFilename":
                before, file, after = _split(content)
                self.check_name(file)
                odd = not Path(file).is_absolute() and re.search(r"^[\\/]|:", file)
                if odd or len(element) or file != file.strip() or before not in ("", 'NETCDF:"'):
                    raise refusal
                yield f"{before}{path.parent / file if relative == '1' else file}{after}"

    def _refusal(self, source: object, cause: str) -> InputError:
        return InputError(
            f"The model {self._author} needs the raster {source}, which is not opened: {cause}. "
            "A model may use only plain raster files on this computer. Put the file in its place, "
            "or fit the model again with a local GeoTIFF."
        )


def _split(source: str) -> tuple[str, str, str]:
    for pattern in _SUBDATASETS:
        if found := re.fullmatch(pattern, source, re.IGNORECASE):
            return found[1], found[2], found[3]
    return "", source, ""


def _start(path: Path, size: int) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def _known_drives(author: Path) -> Iterator[str]:
    """The user has already chosen to connect to these. A path is stored by its share's name."""
    letters = string.ascii_uppercase if sys.platform == "win32" else ""
    for place in author, *(Path(f"{letter}:/") for letter in letters):
        with suppress(OSError):
            yield PureWindowsPath(str(place.resolve())).drive.casefold()
