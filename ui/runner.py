"""Runs a Processing algorithm as a background task, and loads what it makes."""

from __future__ import annotations

import time
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsProcessingAlgorithm,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProject,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QEventLoop, QObject, pyqtSignal

_ONLY_SIGNALS = QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents


class _Feedback(QgsProcessingFeedback):  # type: ignore[misc]
    """Signals carry the worker's words to the main thread."""

    staged = pyqtSignal(str)
    warned = pyqtSignal(str)

    def __init__(self) -> None:
        super().__init__()
        self.errors: list[str] = []

    def setProgressText(self, text: str) -> None:
        self.staged.emit(text)

    def pushWarning(self, warning: str) -> None:
        super().pushWarning(warning)
        self.warned.emit(warning)

    def reportError(self, error: str, fatalError: bool = False) -> None:
        super().reportError(error, fatalError)
        self.errors.append(error)


class Run(QObject):  # type: ignore[misc]
    succeeded = pyqtSignal(dict)  # the algorithm's outputs
    failed = pyqtSignal(str)  # the message, which is empty if the user cancelled

    def __init__(self) -> None:
        super().__init__()
        self.feedback = _Feedback()
        self._context = QgsProcessingContext()
        self._context.setProject(QgsProject.instance())
        self._task: QgsProcessingAlgRunnerTask | None = None

    def start(self, algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any]) -> None:
        task = QgsProcessingAlgRunnerTask(algorithm, parameters, self._context, self.feedback)
        if task.isCanceled():  # its inputs were refused
            self.failed.emit(self.feedback.errors[0])
            return
        self._task = task
        task.executed.connect(self._finish)
        QgsApplication.taskManager().addTask(task)

    def cancel(self) -> None:
        if self._task is not None:
            self._task.cancel()

    def abandon(self) -> None:
        """Cancel, and return only when the task has let go of the context."""
        self.blockSignals(True)
        self.cancel()
        while self._task is not None:
            QgsApplication.processEvents(_ONLY_SIGNALS)
            time.sleep(0.01)

    def _finish(self, successful: bool, outputs: dict[str, Any]) -> None:
        self._task = None
        if not successful:
            stopped = self.feedback.isCanceled() or not self.feedback.errors
            self.failed.emit("" if stopped else self.feedback.errors[0])
            return
        for path, details in self._context.layersToLoadOnCompletion().items():
            layer = QgsProject.instance().addMapLayer(QgsRasterLayer(path, details.name))
            details.postProcessor().postProcessLayer(layer, self._context, self.feedback)
        self.succeeded.emit(outputs)
