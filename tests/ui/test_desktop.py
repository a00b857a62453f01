"""The ZIP in the QGIS program itself."""

import json
import os
from pathlib import Path

import pytest
from in_qgis import CleanProfile, write_images
from qgis.core import Qgis


@pytest.mark.skipif("DISPLAY" not in os.environ, reason="QGIS needs a display: use xvfb-run")
def test_toolbox_reopening_batch_and_unloading(tmp_path):
    for name, months in ("a", 4), ("b", 6):
        write_images(tmp_path / f"{name}.tif", range(months))
    script = Path(__file__).with_name("desktop_steps.py")
    flags = "--nologo", "--noversioncheck", "--profiles-path", tmp_path
    done = CleanProfile(tmp_path).start("qgis", *flags, "--code", script)
    assert done.returncode == 0, done.stderr
    assert json.loads((tmp_path / "seen.json").read_text()) == {
        "version": Qgis.QGIS_VERSION,
        "toolbox": [["A maps, 2020", "a"], 4],
        "replaced": [["B maps, 2020", "a"], 6],
        "reopened": [["B maps, 2020", "a"], 6],
        "batch": [True, True],
        "summary": ["B summary, 2020", True],
        "unloaded": [],
    }
    assert "wanted rasterio" not in done.stderr
