import ast
import sys

import numpy as np
import pytest
import scipy
from in_qgis import ROOT

import shorefield
from shorefield.plugin.requirements import OLDEST, Unavailable, unmet_requirements


def test_old_libraries_get_their_versions_and_a_command(monkeypatch, capsys):
    assert not unmet_requirements()
    monkeypatch.setattr(np, "__version__", "1.9.3rc1")
    monkeypatch.setattr(scipy, "__version__", "1.5.1")
    plugin = shorefield.classFactory(None)
    assert isinstance(plugin, Unavailable)
    plugin.initProcessing()
    message = capsys.readouterr().err
    assert "needs numpy 1.20 or later (this QGIS has 1.9)." in message
    assert 'pip install "numpy>=1.20"`' in message


def test_an_old_python_is_told_so(monkeypatch):
    monkeypatch.setattr(sys, "version_info", (3, 8, 10))
    assert "needs Python 3.9 or later, and this QGIS has 3.8" in unmet_requirements()


@pytest.mark.parametrize(
    "file", ["__init__", "engine/__init__", "plugin/requirements", "plugin/resources"]
)
def test_the_check_itself_is_written_for_an_old_python(file):
    code = ast.parse((ROOT / f"{file}.py").read_text(encoding="utf-8"), feature_version=(3, 7))
    assert ast.unparse(code.body[1]) == "from __future__ import annotations"


def test_the_metadata_promise_the_versions_that_are_checked():
    about = (ROOT / "metadata.txt").read_text(encoding="utf-8")
    for module, (major, minor) in OLDEST.items():
        assert f"{module.partition('.')[0]} {major}.{minor}" in about
