"""How a computation tells its front end what it does, and learns that it should stop.

As with logging, the listener is ambient: a solver five calls deep can report progress and be
cancelled without every signature on the way carrying it.
"""

from __future__ import annotations

import logging
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .errors import Cancelled, ShorefieldWarning


class Feedback:
    """The listener of a plain script. The command line and QGIS subclass it."""

    def note(self, message: str) -> None:
        logging.getLogger("shorefield").info(message)

    def warn(self, message: str) -> None:
        warnings.warn(message, ShorefieldWarning, stacklevel=4)

    def progress(self, share: float, stage: str) -> None:
        """`share` of the whole run, from 0 to 1, is done."""

    def cancelled(self) -> bool:
        return False


_SCRIPT = Feedback()
_listener: ContextVar[Feedback] = ContextVar("listener", default=_SCRIPT)
_span: ContextVar[tuple[float, float, str]] = ContextVar("span", default=(0.0, 1.0, ""))


def listener() -> Feedback:
    return _listener.get()


@contextmanager
def listening(feedback: Feedback) -> Iterator[None]:
    token = _listener.set(feedback)
    try:
        yield
    finally:
        _listener.reset(token)


def note(message: str) -> None:
    """Tell the user what was guessed or decided."""
    listener().note(message)


def warn(message: str) -> None:
    """Tell the user about data that were left out, or a result to treat with care."""
    listener().warn(message)


def raise_if_cancelled() -> None:
    """Raise `Cancelled` if the user asked to stop. Long loops call this at least every second."""
    if listener().cancelled():
        raise Cancelled


def set_progress(share: float) -> None:
    """Report that `share` of the enclosing `progress_range` is done. This is a checkpoint too."""
    start, end, stage = _span.get()
    listener().progress(start + (end - start) * min(share, 1.0), stage)
    raise_if_cancelled()


@contextmanager
def progress_range(start: float, end: float, stage: str | None = None) -> Iterator[None]:
    """Let the enclosed work fill the part from `start` to `end` of the enclosing portion."""
    low, high, outer_stage = _span.get()
    token = _span.set((low + (high - low) * start, low + (high - low) * end, stage or outer_stage))
    try:
        set_progress(0.0)
        yield
        set_progress(1.0)
    finally:
        _span.reset(token)


class _Relay(Feedback):
    """A listener between a computation and its front end."""

    def __init__(self) -> None:
        self.front_end = listener()

    def progress(self, share: float, stage: str) -> None:
        self.front_end.progress(share, stage)

    def cancelled(self) -> bool:
        return self.front_end.cancelled()


class RunLog(_Relay):
    """Keeps the messages and the time of each stage, for the summary and the report."""

    def __init__(self) -> None:
        super().__init__()
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.seconds: dict[str, float] = {}
        self._done = 0.0

    def progress(self, share: float, stage: str) -> None:
        """It never goes back, though threads report each at their own pace."""
        self._done = max(self._done, share)
        self.front_end.progress(self._done, stage)

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)
            self.front_end.note(message)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            self.front_end.warn(message)

    @contextmanager
    def stage(self, name: str, start: float, end: float, title: str) -> Iterator[None]:
        began = time.perf_counter()
        with progress_range(start, end, title):
            yield
        self.seconds[name] = round(time.perf_counter() - began, 3)


class QuietFeedback(_Relay):
    """Keeps a trial fit's notes to itself, and signs its warnings."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self._name = name

    def note(self, message: str) -> None:
        pass

    def warn(self, message: str) -> None:
        self.front_end.warn(f"{self._name}: {message}")
