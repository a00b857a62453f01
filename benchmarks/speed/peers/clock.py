"""Peers are charged for their fit alone: not for starting, reading or writing."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def timed() -> Iterator[None]:
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    print("seconds", time.perf_counter() - wall, time.process_time() - cpu)
