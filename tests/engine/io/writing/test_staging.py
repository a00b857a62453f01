import errno
import json
import os
from pathlib import Path

import pytest

from shorefield.engine import InputError
from shorefield.engine.io.writing.staging import Destination, restore, staged_results

OLD, NEW = ["estimate.tif", "filled.tif"], ["estimate.tif", "model.npz"]


def write(folder, names, text, inputs=()):
    with staged_results(Destination(folder), inputs) as scratch:
        for name in names:
            (scratch / name).write_text(text)
        (scratch / "summary.json").write_text(json.dumps({"files": [*names, "summary.json"]}))


def contents(folder):
    return {p.name: p.read_text() for p in folder.iterdir() if p.is_file() and p.suffix != ".json"}


def test_a_run_replaces_the_earlier_runs_files_and_no_others(tmp_path):
    write(tmp_path, OLD, "old")
    (tmp_path / "estimate.tif.aux.xml").write_text("statistics of the old raster")
    (tmp_path / "notes.txt").write_text("mine")
    write(tmp_path, NEW, "new")
    assert contents(tmp_path) == {"estimate.tif": "new", "model.npz": "new", "notes.txt": "mine"}
    assert all(path.is_file() for path in tmp_path.iterdir())


@pytest.mark.parametrize("moves", range(7))
def test_a_failure_at_any_move_brings_the_earlier_run_back(tmp_path, monkeypatch, moves):
    write(tmp_path, OLD, "old")
    count, move = iter(range(100)), Path.replace

    def failing(source, target):
        if next(count) == moves:
            raise OSError(errno.ENOSPC, "No space left on device")
        return move(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(OSError, match="No space"):
        write(tmp_path, NEW, "new")
    assert contents(tmp_path) == dict.fromkeys(OLD, "old")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("moves", range(8))
def test_a_kill_at_any_move_mixes_nothing_and_loses_nothing(tmp_path, moves):
    write(tmp_path, OLD, "old")
    if not (child := os.fork()):
        count, move = iter(range(100)), Path.replace
        Path.replace = lambda *paths: os._exit(0) if next(count) == moves else move(*paths)
        try:
            write(tmp_path, NEW, "new")
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0
    assert len(set(contents(tmp_path).values())) <= 1
    restore(Destination(tmp_path))
    assert contents(tmp_path) in (dict.fromkeys(OLD, "old"), dict.fromkeys(NEW, "new"))
    write(tmp_path, NEW, "newest")
    assert all(path.is_file() for path in tmp_path.iterdir())


@pytest.mark.parametrize("name", ["filled.tif", "model.npz", "."])
def test_an_input_is_never_replaced(tmp_path, name):
    write(tmp_path, OLD, "old")
    (tmp_path / "model.npz").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="is an input"):
        write(tmp_path, NEW, "new", [tmp_path / name])
    assert contents(tmp_path) == before


def test_a_file_in_place_of_the_folder_is_explained(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(InputError, match="it is a file"):
        write(tmp_path / "out", NEW, "new")
