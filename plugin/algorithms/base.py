"""What all the algorithms share: options, threads, progress and failure."""

from __future__ import annotations

import html
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from threading import Condition
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
)
from qgis.PyQt.QtGui import QIcon

from ...engine.errors import Cancelled
from ...engine.feedback import Feedback, listening
from ...engine.options import declared_options
from ..messages import FORESEEN, Declared, explained, failure
from ..parameters import Arguments, parameter_for
from ..resources import icon, tr
from ..versions import ADVANCED

Values = dict[str, Any]

_running: set[QgsProcessingFeedback] = set()
_change = Condition()


def stop_all() -> None:
    """Cancel every run, and wait until none uses the plugin's code."""
    with _change:
        for feedback in _running:
            feedback.cancel()
        _change.wait_for(lambda: not _running, timeout=30)


class Algorithm(QgsProcessingAlgorithm):  # type: ignore[misc]
    """Subclasses `take` their inputs in the main thread, and `compute` in a worker."""

    def __init__(self, name: str, title: str, help: str, groups: Sequence[type[Any]]) -> None:
        super().__init__()
        self._name, self._title, self._help = name, title, help
        self.groups, self.declared = groups, declared_options(groups)

    def take(self, arguments: Arguments) -> None:
        raise NotImplementedError

    def compute(self, parameters: Values, context: QgsProcessingContext) -> Values:
        raise NotImplementedError

    def add_options(self) -> None:
        for name, (default, option) in self.declared.items():
            self.addParameter(parameter_for(name, default, option))

    def add(self, parameter: Any, help: str) -> None:
        parameter.setHelp(help)
        self.addParameter(parameter)

    def name(self) -> str:
        return self._name

    def displayName(self) -> str:
        return tr(self._title)

    def shortDescription(self) -> str:
        return tr(self._help)

    def shortHelpString(self) -> str:
        entries = [
            f"<b>{html.escape(parameter.description())}</b>: {html.escape(parameter.help())}"
            for parameter in self.parameterDefinitions()
            if parameter.help() and not parameter.flags() & ADVANCED
        ]
        return "\n".join([html.escape(tr(self._help)), *entries])

    def tags(self) -> list[str]:
        return tr("interpolation,gaps,clouds,time series,shoreline,lake,stations").split(",")

    def icon(self) -> QIcon:
        return icon()

    def prepareAlgorithm(
        self, parameters: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        with self._reporting():
            self.take(Arguments(self, parameters, context))
        return True

    def processAlgorithm(
        self, parameters: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Values:
        feedback = feedback or QgsProcessingFeedback()
        with _change:
            _running.add(feedback)
        try:
            with self._reporting(), listening(_Relay(feedback, self.declared)):
                return self.compute(parameters, context)
        finally:
            with _change:
                _running.discard(feedback)
                _change.notify_all()

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except Cancelled:
            raise QgsProcessingException(tr("Stopped. Earlier results are as they were.")) from None
        except FORESEEN as error:
            raise QgsProcessingException(failure(error, self.declared)) from None


class _Relay(Feedback):
    def __init__(self, feedback: QgsProcessingFeedback, declared: Declared) -> None:
        self._feedback, self._declared = feedback, declared
        self._stage, self._percent = "", 0

    def note(self, message: str) -> None:
        self._feedback.pushInfo(explained(message, self._declared))

    def warn(self, message: str) -> None:
        self._feedback.pushWarning(explained(message, self._declared))

    def progress(self, share: float, stage: str) -> None:
        if stage != self._stage:
            self._stage = stage
            self._feedback.setProgressText(tr(stage))
        if int(100 * share) > self._percent:
            self._percent = int(100 * share)
            self._feedback.setProgress(self._percent)

    def cancelled(self) -> bool:
        return bool(self._feedback.isCanceled())
