"""Projects that version 0.1.0 saved, each with four monthly maps of the lake."""

import shutil
from pathlib import Path

import pytest
from in_qgis import PROJECT, assert_over_lake, rendered
from qgis.core import QgsLayerTreeModel
from qgis.PyQt.QtCore import Qt

from shorefield.plugin import animation, versions
from shorefield.plugin.map_series import MapSeries
from shorefield.plugin.schedule import Schedule

MONTHS = Schedule.of([18262, 18293, 18322, 18353], "date")


@pytest.mark.parametrize("saved_by", ["3.22", "3.44"][: 1 + versions.BANDS_HAVE_TIMES])
def test_it_opens_plays_and_prints(window, tmp_path, saved_by):
    shutil.unpack_archive(Path(__file__).parent / f"saved/project_qgis_{saved_by}.zip", tmp_path)
    assert PROJECT.read(str(tmp_path / "project.qgs"))
    assert all(layer.isValid() for layer in PROJECT.mapLayers().values())
    assert PROJECT.timeSettings().temporalRange().begin().toMSecsSinceEpoch() == MONTHS.edges[0]
    animation.cue(window.controller, MONTHS)  # as the Temporal Controller's panel does
    root = PROJECT.layerTreeRoot()
    pictures = [rendered(root.checkedLayers(), window.frame(number)) for number in range(4)]
    for picture in pictures:
        assert_over_lake(picture)
    greens = [int(picture[62, 47, 1]) for picture in pictures]
    assert greens == sorted(set(greens))  # the lake warms from January to April

    window.frame(2)
    window.desktop.actions["print"].trigger()
    assert window.designed.name().endswith("1 March 2020")
    if saved_by == "3.44":
        model, layer = QgsLayerTreeModel(root), MapSeries.on_show(PROJECT).layer
        heading = model.layerLegendNodes(root.findLayer(layer.id()))[0]
        assert heading.data(Qt.ItemDataRole.DisplayRole).endswith("2020-03-01")
