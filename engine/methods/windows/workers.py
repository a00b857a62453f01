"""Who fits the windows: threads of this process, or a Dask cluster."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from dataclasses import dataclass
from itertools import islice
from typing import Any

from ...errors import InputError
from ...feedback import note, raise_if_cancelled
from .window import Piece

_MOST_THREADS = 4  # each holds a window in memory
_MOST_SENT = 32  # windows that wait for a cluster, and whose data this process holds

Job = Callable[[], Piece]


@dataclass(frozen=True)
class Workers:
    executor: Executor
    capacity: int  # jobs under way at once
    remote: bool

    def finished(self, jobs: Iterable[tuple[str, Job]]) -> Iterator[tuple[str, Piece]]:
        """The result of each named job, as it arrives. A job is made only when its turn comes."""
        jobs = iter(jobs)
        running: dict[Future[Piece], str] = {}
        try:
            while True:
                for name, job in islice(jobs, self.capacity - len(running)):
                    running[self._submitted(job)] = name
                if not running:
                    return
                for future in wait(running, 0.2, FIRST_COMPLETED).done:
                    yield running.pop(future), self._result(future)
                raise_if_cancelled()
        finally:
            for future in running:
                future.cancel()

    def _submitted(self, job: Job) -> Future[Piece]:
        if not self.remote:
            return self.executor.submit(copy_context().run, job)
        # The data travel inside the job, so that Dask can repeat it when a worker dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "(?s).*[Ll]arge (graph|object)")
            return self.executor.submit(job)

    def _result(self, future: Future[Piece]) -> Piece:
        try:
            return future.result()
        except Exception as error:
            if not self.remote or isinstance(error, InputError):
                raise
            raise InputError(
                f"The cluster could not fit a window ({error!r}). Check that its workers have "
                "shorefield and enough memory, and run again: finished windows are kept."
            ) from error


@contextmanager
def workers_at(scheduler: Any) -> Iterator[Workers]:
    """`scheduler` is the address of a Dask scheduler, a Dask `Client`, or None for threads."""
    with ExitStack() as stack:
        if scheduler is None:
            threads = min(os.cpu_count() or 1, _MOST_THREADS)
            yield Workers(stack.enter_context(ThreadPoolExecutor(threads)), threads, remote=False)
            return
        client = (
            stack.enter_context(_client(scheduler)) if isinstance(scheduler, str) else scheduler
        )
        if not hasattr(client, "get_executor"):
            raise InputError("The scheduler must be an address, or a Client of dask.distributed.")
        threads = sum(client.nthreads().values())
        if not threads:
            note("The cluster has no workers yet. The windows will wait for one.")
        capacity = min(threads + 1, _MOST_SENT) if threads else _MOST_THREADS
        yield Workers(client.get_executor(pure=False), capacity, remote=True)


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install it with: pip install 'dask[distributed]'"
        ) from None
    connect: Any = Client
    try:
        return connect(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Give the address that `dask scheduler` "
            "prints, as in tcp://HOST:8786."
        ) from error
