"""Where the files of a run go, and which of the files that lie there are an earlier run's."""

from __future__ import annotations

import json
import re
import zlib
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError

SUMMARY = "summary.json"

_FINGERPRINTED = 2**20  # bytes: to read all of a large map would be slow on a shared drive
# Summaries of version 0.1 have no fingerprints. These are all the names that it wrote.
_FIRST_NAMES = re.compile(
    r"(estimate|std_error|filled|mean|pc\d+|q[\d.e-]+|exceedance|dates_above)\.tif"
    r"|(fitted|means|scores|validation)\.csv|mesh\.nc|model\.npz|report\.html"
)


@dataclass(frozen=True)
class Destination:
    folder: Path
    main: str | None = None  # the name that the user chose for the main file

    @classmethod
    def beside(cls, raster: Path) -> Destination:
        """`lake.tif` is the main raster, and `lake_model.npz` and the rest stand beside it."""
        if raster.suffix.lower() not in (".tif", ".tiff"):
            raise InputError(f"The maps are written as GeoTIFF. End {raster.name} in .tif.")
        return cls(raster.parent, raster.name)

    @property
    def label(self) -> str:
        """The same for all destinations in a folder that share a summary."""
        return Path(self.main).stem if self.main else "shorefield"

    def path(self, name: str) -> Path:
        return self.folder / (f"{self.label}_{name}" if self.main else name)

    def earlier_files(self) -> list[Path]:
        """The files that shorefield wrote here and nobody has changed since, the summary first."""
        try:
            summary = json.loads(self.path(SUMMARY).read_bytes())
            if not {"shorefield", "method", "files"} <= summary.keys():
                return []
            listed = [self.folder / name for name in summary["files"] if name == Path(name).name]
            files = [path for path in listed if path.is_file() and path != self.path(SUMMARY)]
            if (known := summary.get("fingerprints")) is not None:
                own = [path for path in files if known.get(path.name) == fingerprint(path)]
            else:
                own = [path for path in files if self._has_a_first_name(path)]
        except (OSError, ValueError, TypeError, AttributeError, RecursionError):
            return []
        return [self.path(SUMMARY), *own]

    def _has_a_first_name(self, path: Path) -> bool:
        name = path.name.removeprefix(self.path("").name if self.main else "")
        return path.name == self.main or bool(
            self.path(name) == path and _FIRST_NAMES.fullmatch(name)
        )


def fingerprint(path: Path) -> str | None:
    """The size of a file and a checksum of its start. None if it cannot be read."""
    try:
        with path.open("rb") as file:
            return f"{path.stat().st_size}-{zlib.crc32(file.read(_FINGERPRINTED)):08x}"
    except OSError:
        return None
