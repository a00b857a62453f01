"""Take the tutorial's pictures from the real QGIS.

    xvfb-run -s "-screen 0 1400x900x24" python3 scripts/take_screenshots.py [FOLDER]

It installs the ZIP into a clean profile, and starts QGIS on `tutorial_steps.py`.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from build_zip import ROOT, build_zip

_SETTINGS = """
[PythonPlugins]
shorefield=true
processing=true
[core]
NewsFeed\\httpsfeedqgisorg\\disabled=true
"""


def take_screenshots(folder: Path) -> int:
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        profile = Path(scratch, "profiles", "default")
        with zipfile.ZipFile(build_zip(Path(scratch))) as archive:
            archive.extractall(profile / "python" / "plugins")
        (profile / "QGIS").mkdir()
        for name in "QGIS3.ini", "QGIS4.ini":
            (profile / "QGIS" / name).write_text(_SETTINGS)
        steps = Path(__file__).resolve().with_name("tutorial_steps.py")
        command = ["qgis", "--nologo", "--noversioncheck", "--profiles-path", scratch]
        environment = {**os.environ, "HOME": scratch, "SCREENSHOTS": str(folder.resolve())}
        return subprocess.run([*command, "--code", steps], env=environment, timeout=900).returncode


if __name__ == "__main__":
    sys.exit(take_screenshots(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "docs" / "images"))
