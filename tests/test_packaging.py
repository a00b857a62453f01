"""The package as pip installs it, away from the checkout."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from made_up import SOUTH, UTM, WEST, gauges, write_csv
from shapely.geometry import box

from shorefield.engine.io.gis import Features
from shorefield.engine.io.headless_gis import HeadlessGis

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
def test_the_demo_and_the_manuals_python_run_from_a_wheel_built_from_the_git_url(tmp_path):
    pip, site = [sys.executable, "-m", "pip", "-q"], tmp_path / "site"
    run(*pip, "wheel", "--no-deps", "-w", tmp_path, f"git+{ROOT.as_uri()}")
    run(*pip, "install", "--no-deps", "--target", site, *tmp_path.glob("*.whl"))
    away = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site), "MPLBACKEND": "agg"}}
    home = run(sys.executable, "-c", "import shorefield.engine as e; print(e.__file__)", **away)
    assert Path(home.strip()).is_relative_to(site)
    run(site / "bin" / "shorefield", "demo", "--out", "demo", **away)
    assert (tmp_path / "demo" / "filled.tif").is_file()

    assert (site / "shorefield" / "py.typed").is_file()
    assert (site / "shorefield" / "engine" / "__init__.pyi").is_file()
    write_csv(tmp_path / "gauges.csv", gauges())
    gis, square = HeadlessGis(), box(WEST, SOUTH, WEST + 1e4, SOUTH + 1e4)
    lake = Features("lake", [square], {}, gis.crs(UTM))
    gis.write_features(tmp_path / "lake.gpkg", lake)
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    script = "".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    said = run(sys.executable, "-c", f"{script}print(list(result.to_xarray()), std.shape)", **away)
    assert said.strip() == "['estimate', 'std_error'] (180,)"
