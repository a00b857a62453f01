"""The package as pip installs it, away from the checkout."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_every_package_of_the_engine_is_listed():
    listed = re.findall(r'"shorefield\.(engine[\w.]*)",', (ROOT / "pyproject.toml").read_text())
    folders = {path.parent.relative_to(ROOT) for path in (ROOT / "engine").rglob("*.py")}
    assert set(listed) == {".".join(folder.parts) for folder in folders}


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is no git checkout")
def test_the_demo_runs_from_a_wheel_built_from_the_git_url(tmp_path):
    pip, site = [sys.executable, "-m", "pip", "-q"], tmp_path / "site"
    run(*pip, "wheel", "--no-deps", "-w", tmp_path, f"git+{ROOT.as_uri()}")
    run(*pip, "install", "--no-deps", "--target", site, *tmp_path.glob("*.whl"))
    away = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}}
    home = run(sys.executable, "-c", "import shorefield.engine as e; print(e.__file__)", **away)
    assert Path(home.strip()).is_relative_to(site)
    run(site / "bin" / "shorefield", "demo", "--out", "demo", **away)
    assert (tmp_path / "demo" / "filled.tif").is_file()
