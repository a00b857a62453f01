"""Check the plugin's calls against the stubs of QGIS and Qt 6: python scripts/check_qt6.py

QGIS 4 is on Qt 6. The published stubs of QGIS refer to Qt 5, so they are joined to those of PyQt6.
"""

from __future__ import annotations

import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CACHE = ROOT / ".mypy_cache" / "qt6"

_WHEELS = "qgis-stubs==0.5.0", "PyQt6==6.12.1"
_ANY_MACHINE = "--platform", "manylinux_2_34_x86_64", "--python-version", "3.12"  # for text only
_QT_MODULES = "QtCore", "QtGui", "QtWidgets", "QtXml", "QtNetwork", "sip"
# Whether names exist and calls fit. The stubs are too loose about None and variants for more.
_FAULT = re.compile(r": error: .*\[(attr-defined|call-arg|call-overload|arg-type|deprecated)\]$")
_SETTINGS = """
[mypy]
mypy_path = stubs
ignore_missing_imports = True
strict_optional = False
enable_error_code = deprecated
[mypy-numpy.*,matplotlib.*]
follow_imports = skip
follow_imports_for_stubs = True
[mypy-qgis.*,PyQt6.*]
ignore_errors = True
"""
# What exists when the code runs, though the stubs lack it: (file, pattern, replacement).
_CORRECTIONS = (
    ("", r"PyQt5", "PyQt6"),
    (
        "PyQt6/",
        r"(def __init__\(self, [^*\n]*parent: [^*\n]*)\) ->",
        r"\1, **properties: object) ->",
    ),
    (
        "QtCore",
        r"(class pyqtSignal\b.*?def __init__\()[^\n]*",
        r"\1self, *types: object) -> None: ...",
    ),
    ("QtCore", r"(class QVariant\b[^\n]*\n)", r"\1    Type: typing.Any\n"),  # from qgis.PyQt
    ("_core", r"(class Qgis\b[^\n]*\n)", r"\1    QGIS_VERSION_INT: int\n"),
    ("_core", r"(class QgsFields\b[^\n]*\n)", r"\1    def __iter__(self) -> typing.Any: ...\n"),
    ("_core", r"\Z", "\nclass QgsProcessingException(Exception): ...\n"),
    ("_core", r"\Z", "\nclass QgsCsException(Exception): ...\n"),
    ("_core", r"(parameters: )dict\[", r"\1typing.Mapping["),
)
# Three calls of Qt 5 and QGIS 3, to show that the check can fail.
_OUTDATED = """
from qgis.core import QgsMapLayer
from qgis.PyQt import QtCore, QtWidgets
QtCore.Qt.AlignLeft
QtWidgets.QDialog().exec_()
QgsMapLayer().setLayerName("")
"""


def write_stubs(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as wheels:
        download = [sys.executable, "-m", "pip", "download", "-q", "--no-deps", "-d", wheels]
        subprocess.run([*download, "--only-binary=:all:", *_ANY_MACHINE, *_WHEELS], check=True)
        for wheel in Path(wheels).iterdir():
            with zipfile.ZipFile(wheel) as archive:
                for name in (name for name in archive.namelist() if name.endswith(".pyi")):
                    text = archive.read(name).decode().replace("\r", "")
                    for file, pattern, replacement in _CORRECTIONS:
                        if file in name:
                            text = re.sub(pattern, replacement, text, flags=re.DOTALL)
                    _write(folder / name.replace("qgis-stubs", "qgis"), text)
    for package in "PyQt6", "qgis", "qgis/PyQt":
        _write(folder / package / "__init__.pyi", "")
    _write(
        folder / "qgis" / "utils.pyi",
        "from typing import Any\ndef __getattr__(name: str) -> Any: ...",
    )
    for module in "core", "gui":
        _write(folder / "qgis" / f"{module}.pyi", f"from qgis._{module} import *")
    for module in _QT_MODULES:
        moved = "from PyQt6.QtGui import QAction as QAction\n" * (module == "QtWidgets")
        _write(folder / "qgis" / "PyQt" / f"{module}.pyi", f"{moved}from PyQt6.{module} import *")


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


class Subclasses:
    """SIP gives each object its own class, where the stubs promise only a base class."""

    def __init__(self, files: Iterable[Path]) -> None:
        self._of: dict[str, dict[str, str]] = defaultdict(dict)  # base -> name -> body
        for file in files:
            for body in re.split(r"(?m)^class ", file.read_text(encoding="utf-8")):
                if found := re.match(r"(\w+)\(([^)]*)\)", body):
                    for base in re.findall(r"\bQ\w+(?![\w.])|(?<![\w.])\w+$", found[2]):
                        self._of[base][found[1]] = body

    def excuse(self, fault: str) -> bool:
        if found := re.search(r'"(Qgs\w+)" has no attribute "(\w+)"', fault):
            member = re.compile(rf"def {found[2]}\(|^    {found[2]}\b|self\.{found[2]}\b", re.M)
            return any(member.search(body) for _, body in self._below(found[1]))
        if found := re.search(r'incompatible type "(\w+)"; expected "(\w+)"', fault):
            return any(name == found[2] for name, _ in self._below(found[1]))
        return 'type "function"' in fault  # mypy's name for several slots in one list

    def _below(self, base: str) -> Iterator[tuple[str, str]]:
        for name, body in self._of[base].items():
            yield name, body
            yield from self._below(name) if name != base else ()


def faults() -> list[str]:
    write_stubs(CACHE / "stubs")
    _write(CACHE / "mypy.ini", _SETTINGS)
    _write(CACHE / "outdated.py", _OUTDATED)
    shutil.rmtree(CACHE / "shorefield", ignore_errors=True)
    for package in "plugin", "ui":
        shutil.copytree(ROOT / package, CACHE / "shorefield" / package)
    shutil.copy(ROOT / "__init__.py", CACHE / "shorefield")
    command = [sys.executable, "-m", "mypy", "shorefield", "outdated.py"]
    done = subprocess.run(command, cwd=CACHE, capture_output=True, text=True)
    classes = Subclasses([*CACHE.glob("stubs/**/*.pyi"), *CACHE.glob("shorefield/**/*.py")])
    found = [f for f in done.stdout.splitlines() if _FAULT.search(f) and not classes.excuse(f)]
    own = [fault for fault in found if not fault.startswith("outdated.py")]
    if len(found) - len(own) != 3:
        sys.exit(
            f"The check misses calls that are known to be outdated.\n{done.stdout}{done.stderr}"
        )
    return own


if __name__ == "__main__":
    if listed := faults():
        sys.exit("\n".join(listed))
    print("The plugin's calls fit the stubs of QGIS and Qt 6.")
