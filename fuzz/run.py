"""Fuzz a parser with atheris: python fuzz/run.py PARSER FOLDER [SECONDS]

FOLDER keeps the corpus, and gets one input and its traceback for each line of code that fails.
"""

from __future__ import annotations

import resource
import signal
import sys
import traceback
import warnings
from pathlib import Path
from typing import NoReturn

import atheris

with atheris.instrument_imports(include=["shorefield"]):
    from parsers import PARSERS

_MEMORY = 2 * 2**30
_PATIENCE = 5.0  # CPU seconds for one input


class TooSlow(BaseException):
    """No handler of the engine may take this for a damaged file."""


def _too_slow(*_: object) -> NoReturn:
    raise TooSlow


def main(name: str, place: str, seconds: str = "600") -> None:
    parser, folder = PARSERS[name], Path(place) / name
    corpus, finds = folder / "corpus", folder / "finds"
    for path in corpus, finds:
        path.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(parser.seeds):
        (corpus / f"seed{number}").write_bytes(seed)
        parser(seed, folder)  # imports and fits, which must not count as an input's time

    def run(data: bytes) -> None:
        signal.setitimer(signal.ITIMER_PROF, _PATIENCE)
        try:
            parser(data, folder)
        except (Exception, TooSlow) as error:
            frames = traceback.extract_tb(error.__traceback__)
            last = [frame for frame in frames if "engine" in Path(frame.filename).parts] or frames
            find = (
                finds / f"{Path(last[-1].filename).stem}-{last[-1].lineno}-{type(error).__name__}"
            )
            if not find.exists():
                print(f"FIND {find}", file=sys.stderr)
            if not find.exists() or len(data) < find.stat().st_size:
                find.write_bytes(data)
                find.with_suffix(".txt").write_text(traceback.format_exc(), errors="replace")
        signal.setitimer(signal.ITIMER_PROF, 0)

    warnings.simplefilter("ignore")
    signal.signal(signal.SIGPROF, _too_slow)
    resource.setrlimit(resource.RLIMIT_AS, (_MEMORY, _MEMORY))
    flags = [f"-max_total_time={seconds}", f"-artifact_prefix={finds}/", "-print_final_stats=1"]
    atheris.Setup([sys.argv[0], str(corpus), *flags, "-len_control=0"], run)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
