"""Build the ZIP that QGIS installs: python scripts/build_zip.py [FOLDER]"""

from __future__ import annotations

import configparser
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

_SHIPPED = (
    *("__init__.py", "metadata.txt", "resources.qrc", "LICENSE", "README.md"),
    *("engine/**/*.py", "plugin/**/*.py", "plugin/*.model3", "ui/**/*.py", "ui/icons/*.svg"),
    "i18n/*.qm",
)
_FOR_UPLOAD = "email", "repository", "tracker", "homepage"


def metadata() -> dict[str, str]:
    parser = configparser.ConfigParser(interpolation=None)
    parser.read(ROOT / "metadata.txt", encoding="utf-8")
    return dict(parser["general"])


def build_zip(folder: Path) -> Path:
    """The same sources always give the same bytes."""
    folder.mkdir(parents=True, exist_ok=True)
    target = folder / f"shorefield-{metadata()['version']}.zip"
    names = {path.relative_to(ROOT).as_posix() for kind in _SHIPPED for path in ROOT.glob(kind)}
    with zipfile.ZipFile(target, "w") as archive:
        for name in sorted(names):
            entry = zipfile.ZipInfo(f"shorefield/{name}")
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, (ROOT / name).read_bytes(), zipfile.ZIP_DEFLATED)
    return target


if __name__ == "__main__":
    print(build_zip(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "dist"))
    if blank := [key for key in _FOR_UPLOAD if not metadata().get(key)]:
        print(f"For plugins.qgis.org, first fill in {', '.join(blank)} in metadata.txt.")
