"""The example scripts run, and what they print is right."""

import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    return lambda name: runpy.run_path(str(EXAMPLES / name))


def test_each_example_has_its_test():
    assert all(path.name in Path(__file__).read_text() for path in EXAMPLES.glob("*.py"))


def test_clouds_are_filled_about_as_well_as_the_rest_is_measured(run):
    pytest.importorskip("xarray")
    assert run("fill_clouds.py")["error"] < 0.2
    assert Path("clouds.png").stat().st_size > 10_000


def test_values_do_not_cross_the_peninsula(run):
    found = run("around_a_peninsula.py")
    assert found["mean"] == pytest.approx([-7, 7], abs=0.7)
    assert found["fit"].beta == pytest.approx([0.5], abs=0.05)
