"""Runs inside QGIS, in the folder of `test_desktop.py`, and writes down what it sees."""

import json
import os
import sys
import time
import traceback
from pathlib import Path

import processing
from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
from qgis import utils
from qgis.core import Qgis, QgsApplication, QgsProcessingContext, QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QEventLoop, QTimer

from shorefield.plugin.versions import ANIMATED

HERE = Path(os.environ["HOME"])


def wait_for(condition):
    end = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < end
        pause = QEventLoop()
        QTimer.singleShot(50, pause.quit)
        pause.exec()


def parameters(source, output, nodes=50):
    return {"RASTER": str(HERE / source), "NODES": nodes, "OUTPUT": str(HERE / output)}


def on_show():
    wait_for(lambda: not QgsApplication.taskManager().countActiveTasks())
    controller = utils.iface.mapCanvas().temporalController()
    assert controller.navigationMode() == ANIMATED
    frames = controller.totalFrameCount()
    return [node.name() for node in QgsProject.instance().layerTreeRoot().children()], frames


def steps():
    seen = {"version": Qgis.QGIS_VERSION}
    QgsProject.instance().addMapLayer(QgsRasterLayer(str(HERE / "a.tif"), "a"))
    toolbox = processing.createAlgorithmDialog("shorefield:sli", parameters("a.tif", "maps.tif"))
    toolbox.show()
    toolbox.runButton().click()
    wait_for(QgsProject.instance().layerTreeRoot().findGroups)
    seen["toolbox"] = on_show()
    processing.runAndLoadResults("shorefield:sli", parameters("b.tif", "maps.tif"))
    seen["replaced"] = on_show()
    assert QgsProject.instance().write(str(HERE / "project.qgz"))
    utils.iface.newProject()
    assert utils.iface.addProject(str(HERE / "project.qgz"))
    seen["reopened"] = on_show()

    algorithm = QgsApplication.processingRegistry().createAlgorithmById("shorefield:sli")
    context = QgsProcessingContext()
    batch = BatchAlgorithmDialog(algorithm, utils.iface.mainWindow())
    panel = batch.mainWidget()
    panel.addRow(2 - panel.batchRowCount())
    for row, name in enumerate("ab"):
        for key, value in parameters(f"{name}.tif", f"batch_{name}.tif").items():
            column = panel.parameter_to_column[key]
            if key == "OUTPUT":
                panel.tblParameters.cellWidget(row + 1, column).setValue(value)
            else:
                panel.wrappers[row][column].setParameterValue(value, context)
    batch.runButton().click()
    on_show()
    seen["batch"] = [(HERE / f"batch_{name}.tif").exists() for name in "ab"]

    processing.runAndLoadResults("shorefield:smooth", parameters("b.tif", "lake.tif"))
    desktop, root = utils.plugins["shorefield"].desktop, QgsProject.instance().layerTreeRoot()
    groups = len(root.findGroups())
    desktop.actions["summarize"].trigger()
    desktop.summary_dialog.runButton().click()
    wait_for(lambda: len(root.findGroups()) > groups)
    seen["summary"] = on_show()[0][0], (HERE / "lake_means_regions.csv").exists()

    slow = parameters("b.tif", "stopped/maps.tif", nodes=1500)
    toolbox = processing.createAlgorithmDialog("shorefield:smooth", slow)
    toolbox.show()
    toolbox.runButton().click()
    wait_for((HERE / "stopped").exists)
    assert utils.unloadPlugin("shorefield")
    on_show()
    seen["unloaded"] = [path.name for path in HERE.glob("stopped/*")]
    (HERE / "seen.json").write_text(json.dumps(seen))
    os._exit(0)


def fail(*error):
    traceback.print_exception(*error, file=sys.__stderr__)
    os._exit(1)


sys.excepthook = fail
QTimer.singleShot(0, steps)
