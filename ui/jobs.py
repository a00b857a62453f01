"""Work in the background whose result is wanted only until newer work is asked for."""

from __future__ import annotations

import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from qgis.core import QgsMessageLog
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..engine.errors import Cancelled
from ..engine.feedback import Feedback, listening, raise_if_cancelled
from ..plugin.messages import FORESEEN


class _Ticket(Feedback):
    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.obsolete = False

    def note(self, message: str) -> None:
        pass

    def warn(self, message: str) -> None:
        self.warnings.append(message)

    def cancelled(self) -> bool:
        return self.obsolete


class LatestJob(QObject):  # type: ignore[misc]
    """These jobs are too slight for the task manager, which would announce each of them."""

    succeeded = pyqtSignal(object, list)  # the result, and the engine's warnings
    failed = pyqtSignal(object)  # the exception
    _ended = pyqtSignal(object, object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._thread = ThreadPoolExecutor(1)
        self._ticket = _Ticket()
        self._ended.connect(self._deliver)

    def start(self, work: Callable[[], Any]) -> None:
        self.drop()
        self._ticket = _Ticket()
        self._thread.submit(self._run, work, self._ticket)

    def drop(self) -> None:
        self._ticket.obsolete = True

    def shut_down(self) -> None:
        self.drop()
        self._thread.shutdown(cancel_futures=True)

    def _run(self, work: Callable[[], Any], ticket: _Ticket) -> None:
        try:
            with listening(ticket):
                raise_if_cancelled()
                self._ended.emit(ticket, work())
        except Cancelled:
            pass
        except Exception as error:  # the window that waits must hear of any failure
            if not isinstance(error, FORESEEN):
                QgsMessageLog.logMessage(traceback.format_exc(), "shorefield")
            self._ended.emit(ticket, error)

    def _deliver(self, ticket: _Ticket, outcome: Any) -> None:
        if ticket.obsolete:
            return
        if isinstance(outcome, Exception):
            self.failed.emit(outcome)
        else:
            self.succeeded.emit(outcome, ticket.warnings)
