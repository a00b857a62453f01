"""Messages and a progress bar in a terminal."""

from __future__ import annotations

import re
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NoReturn

from tqdm import tqdm

from ..feedback import Feedback, listening

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class _Terminal(Feedback):
    def __init__(self, bar: Any) -> None:
        self._bar, self._stopped = bar, False

    def stop(self, *_: object) -> NoReturn:
        """Interrupt the main thread, and let the others stop at their next checkpoint."""
        self._stopped = True
        raise KeyboardInterrupt

    def cancelled(self) -> bool:
        return self._stopped

    def note(self, message: str) -> None:
        self._bar.write(printable(message, sys.stdout.encoding), file=sys.stdout)

    def warn(self, message: str) -> None:
        self._bar.write(f"Warning: {printable(message, sys.stderr.encoding)}", file=sys.stderr)

    def progress(self, share: float, stage: str) -> None:
        self._bar.set_description_str(stage, refresh=False)
        self._bar.update(max(0.0, share - self._bar.n))


@contextmanager
def in_terminal() -> Iterator[None]:
    """Print what the engine reports. The bar shows only where the error stream is a terminal."""
    layout = "{desc:<16}{percentage:3.0f}% |{bar}| {elapsed}"
    bar = tqdm(total=1.0, bar_format=layout, leave=False, disable=None, miniters=0)
    terminal = _Terminal(bar)
    with bar, listening(terminal), ExitStack() as handlers:
        for number in signal.SIGINT, signal.SIGTERM:
            if signal.getsignal(number) != signal.SIG_IGN:
                handlers.callback(signal.signal, number, signal.signal(number, terminal.stop))
        yield


def printable(message: str, encoding: str | None) -> str:
    """Text from a user's file must neither steer the terminal nor exceed its code page."""
    encoding = encoding or "utf-8"
    return _CONTROL.sub("?", message).encode(encoding, "replace").decode(encoding)
