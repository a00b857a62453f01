"""The files that a path stands for: itself, or those of a pattern, a folder or an archive."""

from __future__ import annotations

import atexit
import bz2
import glob
import gzip
import lzma
import os
import re
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ...errors import InputError
from ...feedback import note, raise_if_cancelled

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", ".psv", ".rdb")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
PARQUET_SUFFIXES = (".parquet", ".geoparquet")
LAYER_SUFFIXES = (".shp", ".gpkg", ".geojson", ".kml", ".gml", ".fgb", ".gdb")
NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".h5", ".hdf5", ".he5")
RASTER_SUFFIXES = (
    *(".tif", ".tiff", ".gtiff", ".img", ".asc", ".jp2", ".bil", ".bsq", ".grd", ".rst", ".sdat"),
    *(".grib", ".grib2", ".grb", ".grb2", ".hdf", ".zarr", *NETCDF_SUFFIXES),
)
TABLE_SUFFIXES = (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES, *PARQUET_SUFFIXES)
_STREAMS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
ARCHIVE_SUFFIXES = (".zip", ".kmz", ".tar", ".tgz", *_STREAMS)

_LAYER = "|layername="
_PIECE = 1 << 20
_MOST_PACKED = 200  # times. Tables shrink to a twentieth, and only empty rasters to far less
_SMALL = 256 << 20  # bytes, which may unpack however well they were packed
_MOST_MEMBERS = 50_000


def data_files(source: str | os.PathLike[str]) -> list[Path]:
    """Of one kind, unpacked, and in the order in which people count: 2 before 10."""
    path = Path(source).expanduser()
    file, _, layer = str(path).partition(_LAYER)
    if not os.path.exists(file):  # noqa: PTH110 (which raises for a name that is too long)
        matches = [Path(match) for match in glob.glob(file, recursive=True)]  # noqa: PTH207
        if not matches:
            what = "matches no file" if re.search(r"[*?]", file) else "does not exist"
            raise InputError(f"{path} {what}. Check its name and folder.")
        files = _of_one_kind(matches, f"The pattern {path}")
    elif path.is_dir() and path.suffix.lower() not in (".gdb", ".zarr"):
        files = _of_one_kind(path.iterdir(), f"The folder {path}")
    elif Path(file).suffix.lower() in ARCHIVE_SUFFIXES:
        files = _of_one_kind([Path(file)], path.name)
    else:
        return [path]
    return [Path(f"{found}{_LAYER}{layer}") for found in files] if layer else files


def _of_one_kind(paths: Iterable[Path], holder: str) -> list[Path]:
    """Rasters, or else layers, or else the tables with the most usual suffix."""
    paths = [path for path in paths if not path.name.startswith((".", "~$"))]
    loose = [path for path in paths if path.suffix.lower() not in ARCHIVE_SUFFIXES]
    # An archive among loose rasters is most likely the download that they came from.
    if not any(path.suffix.lower() in RASTER_SUFFIXES for path in loose):
        names = {path.name for path in loose}
        for archive in (path for path in paths if path.suffix.lower() in ARCHIVE_SUFFIXES):
            loose += [member for member in _members(archive) if member.name not in names]
    suffixes = Counter(path.suffix.lower() for path in loose if not _is_readme(path))
    tables = [suffix for suffix, _ in suffixes.most_common() if suffix in TABLE_SUFFIXES][:1]
    layers = tuple(suffix for suffix in suffixes if suffix in LAYER_SUFFIXES)
    if tables and suffixes[tables[0]] > sum(suffixes[suffix] for suffix in layers):
        layers = ()
    for kind in (RASTER_SUFFIXES, layers, tables):
        if files := [p for p in loose if p.suffix.lower() in kind and not _is_readme(p)]:
            others = [
                p.name for p in loose if p.suffix.lower() in TABLE_SUFFIXES and p not in files
            ]
            if others and kind is tables:
                note(
                    f"{holder} is read for its {tables[0]} files, without {', '.join(others[:5])}."
                )
            return sorted(files, key=lambda p: re.sub(r"\d+", lambda n: n[0].zfill(20), p.name))
    raise InputError(
        f"{holder} holds no rasters, layers or tables, such as GeoTIFF, NetCDF or CSV files. "
        "Give the folder that does, or a file."
    )


def _is_readme(path: Path) -> bool:
    return re.match(r"read_?me|licen[cs]e|citation", path.name, re.IGNORECASE) is not None


def _members(archive: Path) -> list[Path]:
    try:
        status = archive.stat()
        folder = _unpacked(archive.resolve(), status.st_size, status.st_mtime_ns)
    except (
        OSError,
        EOFError,
        RuntimeError,
        lzma.LZMAError,
        tarfile.TarError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(
            f"{archive.name} cannot be unpacked: it is damaged or has a password, or the disk is "
            "full. Fetch it again, or unpack it yourself."
        ) from error
    whole = (".gdb", ".zarr")  # folders that are one data set
    return [
        path
        for path in folder.rglob("*")
        if not path.name.startswith(".") and not path.parent.name.lower().endswith(whole)
    ]


@cache
def _unpacked(archive: Path, size: int, modified: int) -> Path:
    """A folder that lasts as long as the process, for rasters are read as they are needed."""
    folder = Path(tempfile.mkdtemp(prefix="shorefield-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    room = min(max(_SMALL, _MOST_PACKED * size), shutil.disk_usage(folder).free // 2)
    try:
        for count, (name, stream) in enumerate(_streams(archive)):
            parts = PurePosixPath(name.replace("\\", "/").replace(":", "_")).parts
            target = folder.joinpath(*(part for part in parts if part.strip("/. ")))
            target.parent.mkdir(parents=True, exist_ok=True)
            with stream, target.open("wb") as file:
                while room >= 0 and (piece := stream.read(_PIECE)):
                    raise_if_cancelled()
                    room -= file.write(piece)
            if room < 0 or count > _MOST_MEMBERS:
                raise InputError(
                    f"{archive.name} unpacks to more than is safe to try. Unpack it yourself, and "
                    "give the files."
                )
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    return folder


def _streams(archive: Path) -> Iterator[tuple[str, IO[bytes]]]:
    """The plain files of an archive. Links are passed over."""
    suffix = archive.suffix.lower()
    if suffix in (".zip", ".kmz"):
        with zipfile.ZipFile(archive) as zipped:
            yield from ((m.filename, zipped.open(m)) for m in zipped.infolist() if not m.is_dir())
    elif suffix in (".tar", ".tgz") or archive.stem.lower().endswith(".tar"):
        with tarfile.open(archive) as tar:
            for member in tar:
                if member.isfile() and (stream := tar.extractfile(member)):
                    yield member.name, stream
    else:
        name = archive.stem if Path(archive.stem).suffix else f"{archive.stem}.csv"
        yield name, _STREAMS[suffix](archive)
