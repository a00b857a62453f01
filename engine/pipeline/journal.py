"""The record of a run, for its summary and its report."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager

from ..feedback import Feedback, listener, portion


class Journal(Feedback):
    """Passes everything on to the front end, and keeps the messages and the time of each stage."""

    def __init__(self) -> None:
        self._front_end = listener()
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.seconds: dict[str, float] = {}

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)
            self._front_end.note(message)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            self._front_end.warn(message)

    def progress(self, share: float, stage: str) -> None:
        self._front_end.progress(share, stage)

    def cancelled(self) -> bool:
        return self._front_end.cancelled()

    @contextmanager
    def stage(self, name: str, start: float, end: float, title: str) -> Iterator[None]:
        began = time.perf_counter()
        with portion(start, end, title):
            yield
        self.seconds[name] = round(time.perf_counter() - began, 3)
