"""The entry point: threads, exit status and last words. `commands` does the work."""

from __future__ import annotations

import gc
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from ..errors import Cancelled, InputError


def main(arguments: Sequence[str] | None = None) -> int:
    # The engine runs its own threads, which those of BLAS would slow. NumPy reads this on import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Bands pass through once, and GDAL would keep them up to a twentieth of all memory.
    os.environ.setdefault("GDAL_CACHEMAX", "64")
    try:
        with _rare_collections():
            import_module(".commands", __package__).execute(arguments)
    except InputError as error:
        return _failure(str(error), 2)
    except (KeyboardInterrupt, Cancelled):
        return _failure("Stopped. Earlier results are as they were.", 1)
    except MemoryError:
        return _failure("The memory ran out. Use fewer --nodes, or a shorter period.", 1)
    except OSError as error:
        return _failure(f"{error}. Check the disk and the folder's permissions.", 1)
    return 0


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Imports and readers make many objects and little garbage, which collecting would slow."""
    usual = gc.get_threshold()
    gc.set_threshold(200_000, *usual[1:])
    try:
        yield
    finally:
        gc.freeze()  # nor need the exit search them
        gc.set_threshold(*usual)


def _failure(message: str, status: int) -> int:
    from .terminal import printable

    print(f"shorefield: {printable(message, sys.stderr.encoding)}", file=sys.stderr)
    return status
