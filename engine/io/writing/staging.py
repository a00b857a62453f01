"""Results appear whole or not at all, and cost no other file.

Files are written into a scratch folder beside their final place. Only when all are complete do the
earlier results move aside and the new ones move in, so old and new files never stand together.
"""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain, count
from pathlib import Path

from ...errors import InputError
from ...feedback import warn
from .destination import SUMMARY, Destination, fingerprint
from .scratch import Move, flush, hidden, is_held, leftovers, move, move_all, scratch_folder

__all__ = [
    "SUMMARY",
    "Destination",
    "Stage",
    "replaceable",
    "restore",
    "set_aside",
    "staged_file",
    "staged_results",
]

_SIDECARS = ".aux.xml", ".ovr"  # GDAL's statistics and overviews, which describe the old raster


class Stage:
    """The files of a run while it writes them."""

    def __init__(self, destination: Destination, scratch: Path) -> None:
        self.destination, self.scratch = destination, scratch
        self._targets: dict[Path, Path] = {}
        self._cache: Path | None = None

    def cache(self) -> Path:
        """A folder for work that outlasts an interruption. It goes once this run is published."""
        self._cache = hidden(self.destination.folder, self.destination.label, "windows")
        return self._cache

    def add(self, name: str) -> tuple[Path, Path]:
        """Where to write a file, and where it will be in the end. The first is the main one."""
        folder, main = self.destination.folder, self.destination.main
        target = folder / main if main and not self._targets else self.destination.path(name)
        return self.scratch / name, self._targets.setdefault(self.scratch / name, target)

    def fingerprints(self) -> dict[str, str | None]:
        """For the summary, so that the next run knows these files from any others."""
        written = [staged for staged in self._targets if staged.name != SUMMARY]
        return {self._targets[staged].name: fingerprint(staged) for staged in written}

    def publish(self, inputs: Sequence[Path]) -> None:
        for staged in self._targets:
            flush(staged)
        with _kept_on_failure(self.destination.folder, self._targets):
            earlier = self.destination.earlier_files()
            _protect(inputs, [*earlier, *self._targets.values()])
            # The summary leaves first and arrives last, so it never lists a file that is absent.
            arriving = sorted(self._targets.items(), key=lambda pair: pair[0].name == SUMMARY)
            move_all(self.scratch, [*self._making_way(earlier), *arriving])
        if self._cache:
            shutil.rmtree(self._cache, ignore_errors=True)

    def _making_way(self, earlier: Sequence[Path]) -> Iterator[Move]:
        for number, path in enumerate(dict.fromkeys([*earlier, *self._targets.values()])):
            own = path in earlier or not _has_content(path)
            aside = self.scratch / f"{number}.old" if own else _backup(path)
            for end in "", *_SIDECARS:
                if (file := Path(f"{path}{end}")).is_file():
                    yield file, Path(f"{aside}{end}")


@contextmanager
def staged_results(destination: Destination, inputs: Sequence[Path]) -> Iterator[Stage]:
    """On success, the files that were added to the stage replace those of the earlier run.

    Whatever can be seen to stand in their way is reported now, before the work.
    """
    folder = destination.folder
    with scratch_folder(folder, destination.label) as scratch:
        if destination.main:
            _check_length(destination.path("~" * len("std_error.tif")))
        earlier, foreseen = destination.earlier_files(), _foreseen(destination)
        _protect(inputs, [folder, *earlier, *foreseen])
        _check_free([*earlier, *foreseen])
        for path in foreseen:
            if path not in earlier and _has_content(path):
                _backup(path)
        stage = Stage(destination, scratch)
        yield stage
        stage.publish(inputs)


@contextmanager
def staged_file(path: Path, inputs: Sequence[Path]) -> Iterator[Path]:
    """Give a path to write to. On success that file becomes `path`."""
    with scratch_folder(path.parent, path.name) as scratch:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give --out the name of a file.")
        _protect(inputs, [path])
        _check_free([path])
        staged = scratch / f"new{path.suffix}"
        yield staged
        flush(staged)
        with _kept_on_failure(path.parent, {staged: path}):
            move(staged, path)


def set_aside(path: Path) -> None:
    """Rename somebody else's file, if there is one."""
    if _has_content(path):
        move(path, _backup(path))


def restore(destination: Destination) -> None:
    """Bring back the results that a killed run had moved aside, unless that run is alive."""
    place = destination.folder, destination.label
    with suppress(InputError, OSError):
        if leftovers(*place):
            with scratch_folder(*place):
                pass


def replaceable(destination: Destination) -> Destination:
    """This destination or, if its files are open in some program, a new one beside it."""
    if not destination.main:
        return destination
    if not (held := _first_held([*destination.earlier_files(), *_foreseen(destination)])):
        return destination
    others = (replace(destination, main=p.name) for p in _numbered(_foreseen(destination)[0]))
    other = next(d for d in others if not any(map(os.path.lexists, _foreseen(d))))
    warn(f"{held.name} is in use and cannot be replaced, so this run writes {other.main}.")
    return other


def _foreseen(destination: Destination) -> list[Path]:
    """The files that a run writes whatever its method, the main one first."""
    main = [destination.folder / destination.main] if destination.main else []
    return [*main, destination.path(SUMMARY)]


def _protect(inputs: Sequence[Path], targets: Iterable[Path]) -> None:
    """Refuse to write where an input lies, under whatever name or link."""
    for target in filter(Path.exists, targets):
        if any(source.exists() and source.samefile(target) for source in inputs):
            raise InputError(
                f"{target} is an input of this run, and results never replace or join an input. "
                "Choose another --out."
            )


def _first_held(paths: Iterable[Path]) -> Path | None:
    return next(filter(is_held, paths), None)


def _check_free(paths: Iterable[Path]) -> None:
    if held := _first_held(paths):
        raise InputError(
            f"{held} cannot be replaced: it is open in some program, or protected. "
            "Close it or remove its layer, or choose another --out."
        )


def _check_length(path: Path) -> None:
    """Only a trial tells how long a name may be on this drive."""
    try:
        path.touch()
        path.unlink()
    except OSError as error:
        raise InputError(
            f"A path of {len(str(path.absolute()))} characters cannot be written in {path.parent} "
            f"({error.strerror}). Give --out a shorter and plainer name."
        ) from error


def _has_content(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def _backup(path: Path) -> Path:
    """Announce the name under which somebody else's file is kept."""
    backup = _vacant(path.with_stem(f"{path.stem}_backup"))
    warn(
        f"{path} was not written by shorefield, or has been changed since. "
        f"It will be renamed to {backup.name}, to make way for the results."
    )
    return backup


@contextmanager
def _kept_on_failure(folder: Path, targets: Mapping[Path, Path]) -> Iterator[None]:
    """Finished files that cannot move into place go into a folder of their own."""
    try:
        yield
    except (OSError, InputError) as error:
        refuge = _vacant(folder / "new_results")
        refuge.mkdir()
        for staged, target in targets.items():
            try:
                move(staged, refuge / target.name)
            except OSError:  # the name may be too long, or the file be held
                shutil.copyfile(staged, refuge / staged.name)
        raise InputError(
            f"The results are complete, but they are in {refuge}, since they could not take their "
            f"place: {error}"
        ) from error


def _numbered(path: Path) -> Iterator[Path]:
    return (path.with_stem(f"{path.stem}_{number}") for number in count(2))


def _vacant(path: Path) -> Path:
    return next(p for p in chain([path], _numbered(path)) if not os.path.lexists(p))
