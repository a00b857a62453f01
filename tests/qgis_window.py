"""The parts of the QGIS window that the plugin uses, which only the QGIS program itself offers."""

from in_qgis import APP, PROJECT, wait_for
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsRasterLayer,
    QgsSettings,
    QgsTemporalNavigationObject,
)
from qgis.gui import QgsLayerTreeMapCanvasBridge, QgsMapCanvas, QgsMessageBar
from qgis.PyQt.QtCore import QEvent
from qgis.PyQt.QtWidgets import QCheckBox, QComboBox, QMainWindow

import shorefield
from shorefield.plugin.map_series import MapSeries
from shorefield.plugin.results import Shown, show


class Window(QMainWindow):
    def __init__(self, results):
        super().__init__()
        self.results, self.active, self.designed = results, None, None
        self.canvas, self.bar, self.toolbar = (
            QgsMapCanvas(),
            QgsMessageBar(self),
            self.addToolBar(""),
        )
        self.controller = QgsTemporalNavigationObject(self)
        self.canvas.setTemporalController(self.controller)
        self.bridge = QgsLayerTreeMapCanvasBridge(PROJECT.layerTreeRoot(), self.canvas)
        self.bridge.setAutoSetupOnFirstLayer(False)
        self.canvas.setDestinationCrs(QgsCoordinateReferenceSystem("EPSG:4326"))
        self.setCentralWidget(self.canvas)
        self.resize(700, 600)
        self.show()
        QgsSettings().remove("shorefield")
        self.plugin = shorefield.classFactory(self)
        self.plugin.initGui()
        self.desktop = self.plugin.desktop

    def quit(self):
        self.plugin.unload()
        self.canvas.stopRendering()
        PROJECT.clear()
        self.deleteLater()
        self.bridge.deleteLater()
        APP.sendPostedEvents(None, QEvent.Type.DeferredDelete)

    def dialog(self, data=None, method=None, **options):
        """Open the dialog on a layer, and fill it in."""
        self.active = data
        self.desktop.actions["dialog"].trigger()
        dialog = self.desktop.dialog
        dialog.folder.setFilePath(str(self.results))
        if method is not None:
            dialog.form.method.setCurrentIndex(dialog.form.method.findData(method))
        for name, value in options.items():
            widget = dialog.form.editors[name].widget
            if isinstance(widget, QComboBox):
                widget.setCurrentText(value)
            elif isinstance(widget, QCheckBox):
                widget.setChecked(value)
            else:
                widget.setText(str(value))
        return dialog

    def run(self, data, method="smooth", **options):
        dialog = self.dialog(data, method, nodes=50, **options)
        dialog.run_button.click()
        wait_for(lambda: dialog.run is None)
        assert dialog.bulletin.toPlainText().startswith("Done"), dialog.bulletin.toPlainText()
        return dialog

    def frame(self, number):
        self.controller.setCurrentFrameNumber(number)
        return self.controller.dateTimeRangeForFrameNumber(number)

    def present(self, result):
        """Bring the result of an earlier run into the project, as the end of a run does."""
        main = PROJECT.addMapLayer(QgsRasterLayer(str(result.files[0].path), "maps"))
        show(Shown(result), main, PROJECT)
        self.bridge.setCanvasLayers()
        return MapSeries.on_show(PROJECT)

    def openLayoutDesigner(self, layout):
        self.designed = layout

    def mainWindow(self):
        return self

    def mapCanvas(self):
        return self.canvas

    def messageBar(self):
        return self.bar

    def activeLayer(self):
        return self.active if self.active in PROJECT.mapLayers().values() else None

    def setActiveLayer(self, layer):
        self.active = layer

    def zoomToActiveLayer(self):
        self.canvas.setExtent(self.active.extent())

    def addToolBarIcon(self, action):
        self.toolbar.addAction(action)

    def removeToolBarIcon(self, action):
        self.toolbar.removeAction(action)

    def addPluginToMenu(self, menu, action):
        self.menuBar().addAction(action)

    def removePluginMenu(self, menu, action):
        self.menuBar().removeAction(action)
