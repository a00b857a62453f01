"""The cost of a command, in a process of its own."""

from __future__ import annotations

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

# One thread for each library: on a busy machine, threads that wait for each other burn CPU time.
_THREADS = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class OverCap(Exception):
    """The command used up its CPU time."""


@dataclass(frozen=True)
class Cost:
    wall: float
    cpu: float
    peak: float  # bytes
    written: int = 0  # bytes in the output folder

    @classmethod
    def total(cls, costs: Sequence[Cost]) -> Cost:
        wall, cpu, peak, written = zip(*(vars(cost).values() for cost in costs))
        return cls(sum(wall), sum(cpu), max(peak), sum(written))

    def __str__(self) -> str:
        files = f" {self.written / 1e6:7.1f} MB of files" if self.written else ""
        return f"{self.cpu:7.2f} s CPU {self.wall:7.2f} s wall {self.peak / 1e9:5.2f} GB{files}"

    def over(self, other: Cost) -> str:
        files = f", files {self.written / other.written:.3g}" if self.written else ""
        return f"CPU time {self.cpu / other.cpu:.3g}, memory {self.peak / other.peak:.3g}{files}"


def measured(
    *command: object, cap: int | None = None, status: int = 0, path: Path | None = None
) -> Cost:
    """A command that ends by printing `seconds WALL CPU` is charged only for those."""
    words = list(map(str, command))
    # A process inherits its parent's peak of memory, so the parent is a new, small one.
    launcher = [sys.executable, __file__, str(cap or 0), *words]
    environment = os.environ | _THREADS | ({"PYTHONPATH": str(path)} if path else {})
    ran = subprocess.run(launcher, capture_output=True, text=True, env=environment)
    (ending, wall, cpu, peak), said = json.loads(ran.stdout), ran.stderr
    if ending == -signal.SIGXCPU:
        raise OverCap
    if ending != status:
        raise RuntimeError(f"{' '.join(words)} ended with status {ending}:\n{said}")
    for line in said.splitlines():
        if line.startswith("seconds "):
            wall, cpu = map(float, line.split()[1:])
    return Cost(wall, cpu, peak)


def shorefield(*arguments: object, status: int = 0, version: Path | None = None) -> Cost:
    """`version` is a folder that holds another version's package. It gets the same libraries."""
    command = sys.executable, "-m", "shorefield.engine.cli"
    return measured(*command, *arguments, status=status, path=version)


def smoothed(title: str | None, data: Path, *options: object, version: Path | None = None) -> Cost:
    """Run the whole command into `out`. With a title, print its cost and that of its stages."""
    out = Path("out")
    shutil.rmtree(out, ignore_errors=True)
    cost = shorefield("smooth", data, "--out", out, *options, version=version)
    cost = replace(cost, written=sum(file.stat().st_size for file in out.rglob("*")))
    if title is None:
        return cost
    summary = json.loads((out / "summary.json").read_text())
    facts, stages = summary["data"], summary["seconds"].items()
    print(f"  {title:24}{cost}")
    print(
        f"      {facts['values']:,} values, {facts['dates']:,} dates, {facts['nodes']:,} nodes, "
        f"{summary['settings'].get('windows', 1)} window(s), "
        f"{summary['solver']['iterations']} iterations;",
        ", ".join(f"{stage} {seconds:.1f} s" for stage, seconds in stages),
    )
    return cost


def judged(claim: str, figure: float, *, least: float = 0, most: float = float("inf")) -> bool:
    held, limit = least <= figure <= most, f"at least {least:g}" if least else f"at most {most:g}"
    print(f"  {claim}: {figure:.3g} ({limit}){'' if held else '  FAILED'}")
    return held


def _launch(cap: str, *command: str) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if int(cap):
        resource.setrlimit(resource.RLIMIT_CPU, (int(cap), int(cap) + 5))
    start = time.perf_counter()
    status = subprocess.run(command, stdout=sys.stderr).returncode
    wall, usage = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps([status, wall, usage.ru_utime + usage.ru_stime, peak]))


if __name__ == "__main__":
    _launch(*sys.argv[1:])
