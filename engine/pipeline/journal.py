"""Listeners that stand between a computation and its front end."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager

from ..feedback import Feedback, listener, progress_range


class _Relay(Feedback):
    def __init__(self) -> None:
        self.front_end = listener()

    def progress(self, share: float, stage: str) -> None:
        self.front_end.progress(share, stage)

    def cancelled(self) -> bool:
        return self.front_end.cancelled()


class Journal(_Relay):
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


class Trial(_Relay):
    """Keeps a trial fit's notes to itself, and signs its warnings."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self._name = name

    def note(self, message: str) -> None:
        pass

    def warn(self, message: str) -> None:
        self.front_end.warn(f"{self._name}: {message}")
