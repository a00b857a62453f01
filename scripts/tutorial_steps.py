"""Does in QGIS what docs/tutorial.md tells the reader to do. `take_screenshots.py` starts it."""

from __future__ import annotations

import os
import time
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from qgis.core import QgsLayoutExporter, QgsPointXY, QgsProject
from qgis.PyQt.QtCore import QPoint, QSize, Qt, QTimer
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QDockWidget
from qgis.utils import iface, plugins

Wait = Callable[[], Any]  # true once the next step may start


def steps() -> Iterator[Wait]:
    window, canvas = iface.mainWindow(), iface.mapCanvas()
    desktop = plugins["shorefield"].desktop
    window.showNormal()
    window.setGeometry(0, 0, 1280, 880)
    window.findChild(QDockWidget, "Browser").hide()
    yield pause(1)

    desktop.actions["sample"].trigger()
    dialog = desktop.dialog
    dialog.folder.setFilePath("~/maps")
    yield dialog.preview_button.isEnabled
    yield from picture("dialog", dialog)
    dialog.preview_button.click()
    yield from picture("mesh", window)

    dialog.run_button.click()
    yield lambda: dialog.run is None
    dialog.hide()
    canvas.temporalController().setCurrentFrameNumber(5)
    yield pause(1)
    iface.zoomFull()
    canvas.zoomByFactor(1.2)
    iface.messageBar().clearWidgets()
    yield from picture("result", window)

    desktop.actions["series"].trigger()
    yield pause(1)
    iface.zoomFull()
    canvas.zoomByFactor(1.1)
    place = canvas.getCoordinateTransform().transform(QgsPointXY(486_000, 5_206_000))
    pixel = QPoint(round(place.x()), round(place.y()))
    QTest.mouseClick(canvas.viewport(), Qt.MouseButton.LeftButton, pos=pixel)
    yield lambda: desktop.dock.shown
    yield from picture("series", window)

    iface.zoomFull()
    desktop.actions["stretch"].trigger()
    desktop.actions["print"].trigger()
    (layout,) = QgsProject.instance().layoutManager().printLayouts()
    page = QgsLayoutExporter(layout).renderPageToImage(0, QSize(), 90)
    page.save(str(Path(os.environ["SCREENSHOTS"], "print.png")))

    import processing

    toolbox = processing.createAlgorithmDialog("shorefield:smooth")
    toolbox.resize(900, 640)
    toolbox.show()
    yield from picture("toolbox", toolbox)


def pause(seconds: float) -> Wait:
    end = time.monotonic() + seconds
    return lambda: time.monotonic() > end


def picture(name: str, widget: Any) -> Iterator[Wait]:
    yield pause(1.5)
    yield lambda: not iface.mapCanvas().isDrawing()
    widget.grab().save(str(Path(os.environ["SCREENSHOTS"], f"{name}.png")))


def advance(remaining: Iterator[Wait], ready: Wait) -> None:
    try:
        waiting = next(remaining, None) if ready() else ready
    except Exception:
        traceback.print_exc()
        os._exit(1)
    if waiting is None:
        os._exit(0)  # without the question whether to save the project
    QTimer.singleShot(100, lambda: advance(remaining, waiting))


advance(steps(), pause(2))
