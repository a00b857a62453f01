"""The command lines that the benchmarks share."""

from __future__ import annotations

import argparse
from collections.abc import Callable


def run_parts(description: str, *parts: Callable[[], None]) -> None:
    """Runs the parts that the command line names, or else all of them."""
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"Of {', '.join(named)}. Default: all.")
    chosen = parser.parse_args().parts or list(named)
    if unknown := [name for name in chosen if name not in named]:
        parser.error(f"there is no part {', '.join(unknown)}; the parts are {', '.join(named)}")
    for name in chosen:
        print(f"\n{name}: {named[name].__doc__}")
        named[name]()


def given_repeats(description: str, default: int) -> int:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "repeats", nargs="?", type=int, default=default, help="Seeds of each simulation."
    )
    return int(parser.parse_args().repeats)
