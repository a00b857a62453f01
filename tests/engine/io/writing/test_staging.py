"""The output folder. The rules of Windows are imitated where its file system would apply them."""

import errno
import json
import os
import stat
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from shorefield.engine import InputError, ShorefieldWarning
from shorefield.engine.feedback import RunLog
from shorefield.engine.io.headless_gis import HeadlessGis
from shorefield.engine.io.writing import locks, scratch
from shorefield.engine.io.writing.staging import (
    Destination,
    replaceable,
    restore,
    staged_file,
    staged_results,
)
from shorefield.engine.pipeline.demo import make_demo_data
from shorefield.engine.pipeline.outputs import Outputs

OLD, NEW = ["estimate.tif", "filled.tif"], ["estimate.tif", "model.npz"]
MOVES = 6  # three files out and three in

forking = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


@contextmanager
def running(folder, names, text, inputs=(), main=None):
    """A run that has written its files, and publishes them when the block ends."""
    with staged_results(Destination(folder, main), inputs) as stage:
        outputs = Outputs(stage, RunLog())
        outputs.summary["method"] = "smooth"
        for name in names:
            outputs.add(name, name, "table").write_text(text)
        outputs.close("none")
        yield stage


def write(*arguments, **keywords):
    with running(*arguments, **keywords):
        pass


def contents(folder):
    return {p.name: p.read_text() for p in folder.iterdir() if p.is_file() and p.suffix != ".json"}


def is_tidy(folder):
    return not list(folder.glob(".*"))


def at_move(number, action):
    """A stand-in for `Path.replace`."""
    count, move = iter(range(100)), Path.replace
    return lambda a, b: action() if a != b and next(count) == number else move(a, b)


@pytest.fixture
def held(monkeypatch):
    """The files that are open, and which Windows therefore neither renames nor replaces."""
    paths, move = set(), Path.replace

    def replace(source, target):
        if paths & {source, target}:
            raise PermissionError(errno.EACCES, "It is being used by another process", str(source))
        return move(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(scratch, "_PAUSES", (0,))
    return paths


def test_a_run_replaces_the_earlier_runs_files_and_no_others(tmp_path):
    write(tmp_path, OLD, "old")
    (tmp_path / "estimate.tif.aux.xml").write_text("statistics of the old raster")
    (tmp_path / "notes.txt").write_text("mine")
    write(tmp_path, NEW, "new")
    assert contents(tmp_path) == {"estimate.tif": "new", "model.npz": "new", "notes.txt": "mine"}
    assert is_tidy(tmp_path)


@pytest.mark.parametrize(
    "summary", ['{"files": ["thesis.txt"]}', '["files"]', "[" * 9999, "\xff"], ids=lambda s: s[:9]
)
def test_another_tools_summary_is_not_obeyed_and_is_kept(tmp_path, summary):
    (tmp_path / "summary.json").write_text(summary, encoding="latin-1")
    (tmp_path / "thesis.txt").write_text("mine")
    with pytest.warns(ShorefieldWarning) as said, running(tmp_path, NEW, "new"):
        assert "renamed to summary_backup.json" in str(said[0].message)  # before it happens
    assert contents(tmp_path)["thesis.txt"] == "mine"
    assert (tmp_path / "summary_backup.json").read_text(encoding="latin-1") == summary


def test_a_file_that_the_user_wrote_or_changed_is_kept(tmp_path):
    write(tmp_path, OLD, "old")
    for name in "estimate.tif", "estimate.tif.aux.xml", "estimate_backup.tif", "filled.tif":
        (tmp_path / name).write_text(name)
    with pytest.warns(ShorefieldWarning, match="estimate.tif was not written by shorefield"):
        write(tmp_path, NEW, "new")
    assert contents(tmp_path) == {
        **dict.fromkeys(NEW, "new"),
        "estimate_backup.tif": "estimate_backup.tif",
        "estimate_backup_2.tif": "estimate.tif",
        "estimate_backup_2.tif.aux.xml": "estimate.tif.aux.xml",
        "filled.tif": "filled.tif",
    }


@pytest.mark.parametrize(("main", "prefix"), [(None, ""), ("lake.tif", "lake_")])
def test_a_summary_of_the_first_release_vouches_only_for_names_that_it_wrote(
    tmp_path, main, prefix
):
    names = [main or "q0.5.tif", f"{prefix}pc1.tif", f"{prefix}thesis.txt", "other_mean.tif"]
    for name in names:
        (tmp_path / name).write_text("old")
    summary = {"shorefield": "0.1.0", "method": "smooth", "files": names}
    (tmp_path / f"{prefix}summary.json").write_text(json.dumps(summary))
    write(tmp_path, ["estimate.tif"], "new", main=main)
    assert contents(tmp_path) == {main or "estimate.tif": "new", **dict.fromkeys(names[2:], "old")}


@pytest.mark.parametrize("moves", range(MOVES))
def test_a_failure_at_any_move_keeps_both_results(tmp_path, monkeypatch, moves):
    def fail():
        raise OSError(errno.EIO, "Input/output error")

    write(tmp_path, OLD, "old")
    monkeypatch.setattr(Path, "replace", at_move(moves, fail))
    with pytest.raises(InputError, match=r"they are in .*new_results.*Input/output"):
        write(tmp_path, NEW, "new")
    assert contents(tmp_path) == dict.fromkeys(OLD, "old")
    assert contents(tmp_path / "new_results") == dict.fromkeys(NEW, "new")


@forking
@pytest.mark.parametrize("moves", range(MOVES))
def test_a_kill_at_any_move_mixes_nothing_and_loses_nothing(tmp_path, moves):
    write(tmp_path, OLD, "old")
    if not (child := os.fork()):
        Path.replace = at_move(moves, lambda: os._exit(0))
        try:
            write(tmp_path, NEW, "new")
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0
    assert len(set(contents(tmp_path).values()) - {""}) <= 1
    assert not is_tidy(tmp_path)
    restore(Destination(tmp_path))
    assert contents(tmp_path) == dict.fromkeys(OLD, "old")
    assert is_tidy(tmp_path)


def test_the_demo_keeps_a_lake_of_the_users_and_replaces_its_own(tmp_path):
    (tmp_path / "lake.gpkg").write_text("mine")
    with pytest.warns(ShorefieldWarning, match="lake.gpkg was not written by shorefield"):
        make_demo_data(tmp_path, HeadlessGis())
    make_demo_data(tmp_path, HeadlessGis())
    assert (tmp_path / "lake_backup.gpkg").read_text() == "mine"
    assert len(list(tmp_path.iterdir())) == 3


def test_a_journal_moves_nothing_from_outside_the_folder(tmp_path):
    left = tmp_path / "out" / ".shorefield.new-0"
    left.mkdir(parents=True)
    (tmp_path / "thesis.txt").write_text("mine")
    (left / "moves").write_text(json.dumps([[f"{left.name}/a", "../thesis.txt"]]))
    write(tmp_path / "out", NEW, "new")
    assert contents(tmp_path) == {"thesis.txt": "mine"}
    assert is_tidy(tmp_path / "out")


def test_a_second_run_is_turned_away_and_harms_nothing(tmp_path):
    with running(tmp_path, NEW, "first"), ThreadPoolExecutor() as other:
        with pytest.raises(InputError, match="Another run is writing"):
            other.submit(write, tmp_path, OLD, "second").result()
        restore(Destination(tmp_path))
        write(tmp_path, ["estimate.tif"], "third", main="lake.tif")
    assert contents(tmp_path) == {**dict.fromkeys(NEW, "first"), "lake.tif": "third"}
    assert is_tidy(tmp_path)


@forking
def test_the_folder_of_a_run_stays_while_it_lives_and_goes_once_it_is_killed(tmp_path):
    hear, say = os.pipe()
    if not (child := os.fork()):
        try:
            with running(tmp_path, OLD, "first"):
                os.write(say, b".")
                os.read(os.pipe()[0], 1)
        finally:
            os._exit(1)
    os.close(say)
    try:
        os.read(hear, 1)
        with pytest.raises(InputError, match="Another run is writing"):
            write(tmp_path, NEW, "second")
        assert list(tmp_path.glob(".*/filled.tif"))
    finally:
        os.kill(child, 9)
        os.waitpid(child, 0)
    write(tmp_path, NEW, "second")
    assert contents(tmp_path) == dict.fromkeys(NEW, "second")
    assert is_tidy(tmp_path)


def test_on_a_drive_without_locks_only_old_folders_are_cleared(tmp_path, monkeypatch):
    def refuse(_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(locks, "_acquire", refuse)
    (tmp_path / ".shorefield.new-old").mkdir()
    os.utime(tmp_path / ".shorefield.new-old", (0, 0))
    with running(tmp_path, NEW, "slow"):
        write(tmp_path, OLD, "quick")
    assert contents(tmp_path) == dict.fromkeys(NEW, "slow")
    assert is_tidy(tmp_path)


def test_a_drive_whose_files_have_no_identity_still_locks(tmp_path, monkeypatch):
    monkeypatch.setattr(os.path, "samestat", lambda *_: False)
    with locks.locked(tmp_path / "a"), pytest.raises(locks.Busy), locks.locked(tmp_path / "a"):
        pass


def test_an_open_file_is_found_before_the_work(tmp_path, held):
    write(tmp_path, OLD, "old")
    held.add(tmp_path / "filled.tif")
    for staging in staged_results(Destination(tmp_path), ()), staged_file(*held, ()):
        with pytest.raises(InputError, match=r"filled\.tif cannot be replaced"), staging:
            pytest.fail("the work began")


def test_a_file_that_is_opened_during_the_work_costs_no_result(tmp_path, held):
    write(tmp_path, OLD, "old")
    with pytest.raises(InputError, match="new_results"), running(tmp_path, NEW, "new"):
        held.add(tmp_path / "filled.tif")
    table = tmp_path / "a.csv"
    with pytest.raises(InputError, match="new_results_2"), staged_file(table, ()) as path:
        path.write_text("table")
        held.add(table)
    assert contents(tmp_path) == dict.fromkeys(OLD, "old")
    assert contents(tmp_path / "new_results") == dict.fromkeys(NEW, "new")
    assert contents(tmp_path / "new_results_2") == {"a.csv": "table"}


def test_open_layers_send_a_run_to_a_free_name(tmp_path, held):
    lake = Destination(tmp_path, "lake.tif")
    write(tmp_path, OLD, "old", main="lake.tif")
    assert replaceable(lake) == lake
    (tmp_path / "lake_2.tif").write_text("mine")
    held.add(tmp_path / "lake_filled.tif")
    with pytest.warns(ShorefieldWarning, match=r"this run writes lake_3\.tif"):
        assert replaceable(lake) == Destination(tmp_path, "lake_3.tif")


def test_the_scratch_folder_has_the_permissions_of_any_other(tmp_path):
    """On Windows, a folder of the mode 700 passes an owner-only ACL on to its files for good."""
    (tmp_path / "usual").mkdir()
    with running(tmp_path, NEW, "new") as stage:
        modes = {stat.S_IMODE(p.stat().st_mode) for p in (stage.scratch, tmp_path / "usual")}
    assert len(modes) == 1


def test_a_folder_that_an_acl_protects_is_tried_once(tmp_path, monkeypatch):
    """Windows calls such a folder writable, on which `mkdtemp` tries name after name."""
    tried, make = [], os.mkdir

    def mkdir(path, *mode):
        if Path(path).parent != tmp_path:
            return make(path, *mode)
        tried.append(path)
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "mkdir", mkdir)
    monkeypatch.delattr(tempfile, "mkdtemp")
    with pytest.raises(InputError, match="Access is denied"):
        write(tmp_path, NEW, "new")
    assert len(tried) == 1


def test_no_staged_path_is_longer_than_the_final_ones_under_a_long_name(tmp_path):
    name = "Lake Victoria, surface temperature 1995-2012, second attempt, " * 2
    write(tmp_path, OLD, "old", main=f"{name}.tif")
    with running(tmp_path, NEW, "new", main=f"{name}.tif") as stage:
        staged = [stage.cache(), *tmp_path.glob(".*"), *tmp_path.glob(".*/*")]
        with staged_file(tmp_path / f"{name}.csv", ()) as table:
            table.touch()
    assert max(len(str(path.relative_to(tmp_path))) for path in [*staged, table]) < 45


def test_a_name_that_leaves_no_room_for_the_other_files_is_refused_first(tmp_path):
    staging = staged_results(Destination(tmp_path, "a" * 250 + ".tif"), ())
    with pytest.raises(InputError, match="shorter"), staging:
        pytest.fail("the work began")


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
