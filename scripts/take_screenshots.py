"""Take the tutorial's pictures from the real QGIS.

    xvfb-run -s "-screen 0 1400x900x24" python3 scripts/take_screenshots.py [FOLDER]

It installs the ZIP into a clean profile, and starts QGIS on `tutorial_steps.py`.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent


def take_screenshots(folder: Path) -> int:
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        profile = Path(scratch, "profiles", "default")
        subprocess.run([sys.executable, HERE / "build_zip.py", scratch], check=True)
        shutil.unpack_archive(next(Path(scratch).glob("*.zip")), profile / "python" / "plugins")
        (profile / "QGIS").mkdir()
        for name in "QGIS3.ini", "QGIS4.ini":
            shutil.copyfile(HERE / "clean_profile.ini", profile / "QGIS" / name)
        steps = HERE / "tutorial_steps.py"
        command = ["qgis", "--nologo", "--noversioncheck", "--profiles-path", scratch]
        # QGIS would mark the layers as temporary if they lay in its own temporary folder.
        places = {"HOME": scratch, "TMPDIR": tempfile.mkdtemp(dir=scratch)}
        environment = {**os.environ, **places, "SCREENSHOTS": str(folder.resolve())}
        return subprocess.run([*command, "--code", steps], env=environment, timeout=900).returncode


if __name__ == "__main__":
    sys.exit(
        take_screenshots(
            Path(sys.argv[1]) if len(sys.argv) > 1 else HERE.parent / "docs" / "images"
        )
    )
