"""Results appear whole or not at all.

Files are written into a hidden folder beside their final place. Only when all are complete do the
earlier results move aside and the new ones move in, so old and new files never stand together.
"""

from __future__ import annotations

import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError

SUMMARY = "summary.json"
_SIDECARS = ".aux.xml", ".ovr"  # GDAL's statistics and overviews, which describe the old raster


@dataclass(frozen=True)
class Destination:
    """Where the files of one run go."""

    folder: Path
    main: str | None = None  # the name that the user chose for the main raster

    @classmethod
    def beside(cls, raster: Path) -> Destination:
        """`lake.tif` is the main raster, and `lake_model.npz` and the rest stand beside it."""
        if raster.suffix.lower() not in (".tif", ".tiff"):
            raise InputError(f"The maps are written as GeoTIFF. End {raster.name} in .tif.")
        return cls(raster.parent, raster.name)

    def path(self, name: str) -> Path:
        return self.folder / (f"{Path(self.main).stem}_{name}" if self.main else name)

    def hidden(self, name: str) -> Path:
        return self.folder / f".{self.main or 'shorefield'}.{name}"

    def earlier_files(self) -> list[str]:
        """The files that the summary of an earlier run lists as its own."""
        try:
            listed = json.loads(self.path(SUMMARY).read_text(encoding="utf-8"))["files"]
            return [name for name in listed if name == Path(name).name]
        except (OSError, ValueError, KeyError, TypeError):
            return []


@contextmanager
def staged_results(destination: Destination, inputs: Sequence[Path]) -> Iterator[Path]:
    """Give a folder to write into. On success its files replace those of the earlier run."""
    folder = destination.folder
    aside = destination.hidden("earlier")
    with _scratch(folder, destination.hidden("new").name) as scratch:
        restore(destination)
        earlier = destination.earlier_files()
        protect(inputs, [folder, *(folder / name for name in earlier)])
        yield scratch
        # The summary leaves first and arrives last: while it is absent, a swap is under way.
        summary = destination.path(SUMMARY).name
        new = sorted((file.name for file in scratch.iterdir()), key=lambda name: name == summary)
        old = [name + end for name in (summary, *earlier, *new) for end in ("", *_SIDECARS)]
        protect(inputs, [folder / name for name in new])
        for name in new:
            _flush(scratch / name)
        aside.mkdir()
        try:
            for name in old:
                if (folder / name).is_file():
                    (folder / name).replace(aside / name)
            (scratch / "arriving").write_text(json.dumps(new), encoding="utf-8")
            (scratch / "arriving").replace(aside / "arriving")
            for name in new:
                (scratch / name).replace(folder / name)
        finally:
            restore(destination)


def restore(destination: Destination) -> None:
    """Tidy up after a swap of results, and undo it if it was cut short."""
    aside = destination.hidden("earlier")
    if not aside.is_dir():
        return
    arriving = aside / "arriving"
    if arriving.exists() and destination.path(SUMMARY).exists():
        shutil.rmtree(aside.replace(_vacated(destination.hidden("new-done"))))
        return
    if arriving.exists():
        for name in json.loads(arriving.read_text(encoding="utf-8")):
            arrived = destination.folder / Path(name).name
            if arrived.is_file():
                arrived.unlink()
        arriving.unlink()
    for file in aside.iterdir():
        file.replace(destination.folder / file.name)
    aside.rmdir()


@contextmanager
def staged_file(path: Path, inputs: Sequence[Path]) -> Iterator[Path]:
    """Give a path to write to. On success that file becomes `path`."""
    protect(inputs, [path])
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give --out the name of a file.")
    with _scratch(path.parent, f".{path.name}.new") as scratch:
        yield scratch / path.name
        _flush(scratch / path.name)
        (scratch / path.name).replace(path)


def protect(inputs: Sequence[Path], targets: Iterable[Path]) -> None:
    """Refuse to write where an input lies, under whatever name or link."""
    for target in filter(Path.exists, targets):
        if any(source.exists() and source.samefile(target) for source in inputs):
            raise InputError(
                f"{target} is an input of this run, and results never replace or join an input. "
                "Choose another --out."
            )


@contextmanager
def _scratch(folder: Path, prefix: str) -> Iterator[Path]:
    created = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in folder.iterdir():
            if path.name.startswith(f"{prefix}-"):  # left by a run that was killed
                shutil.rmtree(path, ignore_errors=True)
        scratch = Path(tempfile.mkdtemp(prefix=f"{prefix}-", dir=folder))
    except OSError as error:
        cause = "it is a file" if folder.is_file() else error.strerror
        raise InputError(
            f"Nothing can be written into {folder} ({cause}). Choose another --out."
        ) from error
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        for path in created:
            with suppress(OSError):  # only a folder that stayed empty goes
                path.rmdir()


def _vacated(path: Path) -> Path:
    shutil.rmtree(path, ignore_errors=True)
    return path


def _flush(path: Path) -> None:
    """Some file systems report a full disk only now."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())
