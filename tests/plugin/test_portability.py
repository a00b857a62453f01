"""Ready for Qt 6, and for other languages."""

import re
import shutil
import subprocess

import pytest
from in_qgis import APP, ROOT
from qgis import core, gui
from qgis.PyQt import QtCore, QtGui, QtWidgets

from shorefield.plugin import resources
from shorefield.plugin.algorithms.mesh import Mesh

SOURCES = [*ROOT.glob("plugin/**/*.py"), *ROOT.glob("ui/*.py")]


def test_qt_comes_through_qgis_and_its_enums_are_scoped():
    text = "".join(path.read_text(encoding="utf-8") for path in SOURCES)
    assert not re.findall(r"PyQt[56]|\.exec_\(", text)
    members = {
        f"{name}.{member}": getattr(getattr(module, name), member, None)
        for name, member in set(re.findall(r"\b(Q\w+)\.(\w+)", text))
        for module in (core, gui, QtCore, QtGui, QtWidgets)
        if hasattr(module, name)
    }
    assert "Qt.CheckState" in members
    assert [name for name, v in members.items() if isinstance(v, int)] == ["Qgis.QGIS_VERSION_INT"]


@pytest.mark.skipif(not shutil.which("lrelease"), reason="Qt's lrelease is not installed")
def test_a_translation_is_used(tmp_path, monkeypatch):
    source = tmp_path / "i18n" / f"shorefield_{APP.locale()}.ts"
    source.parent.mkdir()
    source.write_text(
        "<TS><context><name>@default</name><message><source>Make the mesh of a domain</source>"
        "<translation>Netz erzeugen</translation></message></context></TS>"
    )
    subprocess.run(["lrelease", source], check=True)
    monkeypatch.setattr(resources, "ROOT", tmp_path)
    translator = resources.install_translation()
    assert Mesh().displayName() == "Netz erzeugen"
    APP.removeTranslator(translator)
