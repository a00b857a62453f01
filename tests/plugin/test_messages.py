import ast
import re

import pytest
from in_qgis import ROOT

from shorefield.engine.options import declared_options
from shorefield.plugin.messages import explained
from shorefield.plugin.provider import Provider


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Set --nodes to 40 or fewer.", "Set “Mesh nodes” to 40 or fewer."),
        ("Use --crs none.", "Use “CRS of the data” set to none."),
        ('As in --select "a=b c", or not.', "As in “Only where” set to a=b c, or not."),
        ("Add --nodata=-9.", "Add “Missing values” set to -9."),
        ("Try --transform log.", "Try “Transform” set to log."),
        ("Use --start, --end --step.", "Use “First map”, “Last map” “Time between maps”."),
        ("In a--nodes.csv, --foo is odd.", "In a--nodes.csv, --foo is odd."),
    ],
)
def test_flags_become_labels(message, expected):
    assert explained(message, {}) == expected


def test_no_text_of_the_engine_keeps_a_flag():
    provider = Provider()
    provider.refreshAlgorithms()
    declared = declared_options(group for a in provider.algorithms() for group in a.groups)
    files = [path for path in ROOT.glob("engine/**/*.py") if "cli" not in path.parts]
    nodes = (node for path in files for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    texts = [n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)]
    flagged = [text for text in texts if re.search(r"(^| )--[a-z]", text) and "\n" not in text]
    assert len(flagged) > 100
    assert [t for t in flagged if re.search(r"(^| )--[a-z]", explained(t, declared))] == []
