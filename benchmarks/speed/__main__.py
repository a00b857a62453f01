"""Time, peak memory and error of shorefield and its peers, on Linux or macOS.

Exits with status 1 if a figure misses its target. Ratios are of CPU time.
"""

from __future__ import annotations

import argparse
import os
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import growth
import real_data

ON_REAL_DATA = {
    part.__name__: part
    for part in (
        real_data.solve,
        real_data.stations,
        real_data.clouds,
        real_data.shoreline,
        real_data.refusal,
    )
}
MADE_UP = {
    part.__name__: part for part in (growth.dates, growth.nodes, growth.windows, growth.large)
}


def main() -> int:
    names = [*ON_REAL_DATA, *MADE_UP]
    parser = argparse.ArgumentParser("python benchmarks/speed", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"Of {', '.join(names)}. Default: all but large.")
    parser.add_argument(
        "--peers", default=sys.executable, help="A Python with gpboost and pydineof."
    )
    parser.add_argument("--cap", type=int, default=300, help="CPU seconds that a peer may take.")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(names):
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    peers = real_data.Peers(str(Path(given.peers).absolute()), given.cap)
    verdicts = []
    for name in given.parts or names[:-1]:
        part = MADE_UP[name] if name in MADE_UP else partial(ON_REAL_DATA[name], peers)
        print(f"{name}: {getattr(part, 'func', part).__doc__} Load {os.getloadavg()[0]:.1f}.")
        if name in ON_REAL_DATA and not real_data.CASES.is_dir():
            print("  Skipped: the real data sets (../shared) are not beside this checkout.")
            continue
        with TemporaryDirectory() as folder:
            os.chdir(folder)
            verdicts += part()
            os.chdir(real_data.HERE)
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
