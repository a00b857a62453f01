"""The cost of a command, in a process of its own."""

from __future__ import annotations

import json
import os
import resource
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile

# One thread for each library: on a busy machine, threads that wait for each other burn CPU time.
_THREADS = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class OverCap(Exception):
    """The command used up its CPU time."""


@dataclass(frozen=True)
class Cost:
    wall: float
    cpu: float
    peak: float  # bytes

    def __str__(self) -> str:
        return f"{self.cpu:7.2f} s CPU {self.wall:7.2f} s wall {self.peak / 1e9:5.2f} GB"


def measured(*command: object, cap: int | None = None, status: int = 0) -> Cost:
    """A command that ends by printing `seconds WALL CPU` is charged only for those."""

    def limit() -> None:
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        if cap is not None:
            resource.setrlimit(resource.RLIMIT_CPU, (cap, cap + 5))

    with TemporaryFile("w+") as log:
        start, words = time.perf_counter(), list(map(str, command))
        process = subprocess.Popen(
            words, stdout=log, stderr=log, env=os.environ | _THREADS, preexec_fn=limit
        )
        _, ending, usage = os.wait4(process.pid, 0)
        wall, cpu = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
        process.returncode = os.waitstatus_to_exitcode(ending)
        log.seek(0)
        said = log.read()
    if process.returncode == -signal.SIGXCPU:
        raise OverCap
    if process.returncode != status:
        raise RuntimeError(f"{' '.join(words)} ended with status {process.returncode}:\n{said}")
    for line in said.splitlines():
        if line.startswith("seconds "):
            wall, cpu = map(float, line.split()[1:])
    return Cost(wall, cpu, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))


def shorefield(*arguments: object, status: int = 0) -> Cost:
    return measured(sys.executable, "-m", "shorefield.engine.cli", *arguments, status=status)


def smoothed(title: str, data: Path, out: Path, *options: object) -> Cost:
    """Run the whole command, and print its cost and that of its stages."""
    cost = shorefield("smooth", data, "--out", out, *options)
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
    met, target = least <= figure <= most, f"at least {least:g}" if least else f"at most {most:g}"
    print(f"  {claim}: {figure:.3g} (target: {target}){'' if met else '  MISSED'}")
    return met
