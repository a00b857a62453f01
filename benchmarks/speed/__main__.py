"""Time, peak memory and error of shorefield and its peers, on Linux or macOS.

Exits with status 1 if a figure is worse than its limit. Ratios are of CPU time.
"""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import growth
import real_data
from splits import GROUPS, SHARED, SPLITS

ON_REAL_DATA: dict[str, Callable[[real_data.Rivals], list[bool]]] = {
    **{name: partial(real_data.compare, name) for name in SPLITS},
    **{part.__name__: part for part in (real_data.solve, real_data.shoreline, real_data.refusal)},
}
MADE_UP = {
    "dates": growth.dates,
    "network": growth.network,
    "pixels": growth.pixels,
    "nodes": growth.nodes,
    "windows": growth.windows,
    "large": growth.large,
}
SHORTHANDS = {**GROUPS, "growth": ("dates", "network", "pixels")}


def main() -> int:
    names = [*ON_REAL_DATA, *MADE_UP]
    parser = argparse.ArgumentParser("python benchmarks/speed", description=__doc__)
    listed = f"Of {', '.join(names)}, or the groups {', '.join(SHORTHANDS)}."
    parser.add_argument("parts", nargs="*", help=f"{listed} Default: all but large.")
    parser.add_argument(
        "--peers", default=sys.executable, help="A Python with gpboost and pydineof."
    )
    parser.add_argument("--cap", type=int, default=300, help="CPU seconds that a peer may take.")
    parser.add_argument(
        "--against",
        type=lambda name: Path(name).resolve(),
        help="A folder that holds another version's package, as `pip install --target` makes.",
    )
    given = parser.parse_args()
    chosen = [name for part in given.parts for name in SHORTHANDS.get(part, [part])]
    if unknown := set(chosen) - set(names):
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    if given.against and not (given.against / "shorefield" / "__init__.py").exists():
        parser.error(f"{given.against} holds no package called shorefield")
    rivals = real_data.Rivals(str(Path(given.peers).absolute()), given.cap, given.against)
    verdicts = []
    for name in chosen or names[:-1]:
        about = "" if name in SPLITS else f"{(MADE_UP | ON_REAL_DATA)[name].__doc__} "
        print(f"{name}: {about}Load {os.getloadavg()[0]:.1f}.", flush=True)
        if name in ON_REAL_DATA and not SHARED.is_dir():
            print("  Skipped: the real data sets (../shared) are not beside this checkout.")
            continue
        with TemporaryDirectory() as folder:
            os.chdir(folder)
            verdicts += MADE_UP[name]() if name in MADE_UP else ON_REAL_DATA[name](rivals)
            os.chdir(real_data.HERE)
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
