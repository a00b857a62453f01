"""A smoothing in windows, from start to end."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from .... import __version__
from ...arrays import Floats
from ...feedback import note, progress_range, set_progress, warn
from ..smoothing import Smoother
from .checkpoints import CheckpointStore
from .fit import WindowedFit
from .pilot import Pilot
from .schedule import Schedule, spread_stretches
from .series import ChunkedObservations
from .window import fit_window
from .workers import Job, Workers


def smooth_in_windows(
    smoother: Smoother,
    series: ChunkedObservations,
    knots: Floats,
    lengths: tuple[int, int],
    workers: Workers,
    folder: Path,
) -> WindowedFit:
    """`lengths` are those of the sample and of a window, in knots.

    The result reads its windows from `folder`, where an interrupted run finds them too.
    """
    sample, length = lengths
    store = CheckpointStore(folder, _inputs(series, smoother, knots, lengths))
    tuning = 3 * sample / (3 * sample + len(knots))  # its share of the time
    if not store.has("pilot"):
        with progress_range(0.0, tuning):
            stretches = spread_stretches(series, knots, sample)
            store.put("pilot", Pilot.from_sample(smoother, series, knots, stretches).to_arrays())
    pilot = Pilot.from_arrays(store.get("pilot"), smoother.mesh)
    schedule = Schedule.from_knots(
        series, pilot.knots, length * len(pilot.knots) // len(knots), pilot.reach
    )
    names = [f"window{number}" for number in range(len(schedule.windows))]
    missing = [number for number, name in enumerate(names) if not store.has(name)]
    if len(missing) < len(names):
        note(f"An earlier run has finished {len(names) - len(missing)} of {len(names)} windows.")

    def jobs() -> Iterator[tuple[str, Job]]:
        for number in missing:
            window = pilot.window(smoother, series, schedule.windows[number])
            yield names[number], partial(fit_window, window, schedule.used(number))

    with progress_range(tuning, 1.0, "Fitting windows"):
        for done, (name, piece) in enumerate(workers.finished(jobs()), 1):
            store.put(name, piece)
            set_progress(done / len(missing))
    for name in names:
        for message in store.get(name)["warnings"].tolist():
            warn(message)
    facts = _with_windows(pilot, len(names), sample / len(knots))
    return WindowedFit(replace(pilot.common, facts=facts), schedule.seams, store.joined(names))


def _inputs(series: ChunkedObservations, smoother: Smoother, *settings: Any) -> Iterator[Any]:
    """All that the result depends on. An operator may hold functions, so its values count."""
    equation = smoother.operator and smoother.operator.on(smoother.mesh)
    yield __version__, replace(smoother, operator=None), equation, settings
    yield series.sites, series.times
    for data in series.blocks():
        yield data.layout, data.value, data.covariates, data.weights
    if images := series.images:
        yield images.lattice, images.places.covariates
        if images.read:
            yield from map(images.read, range(len(images.times)))


def _with_windows(pilot: Pilot, count: int, sampled: float) -> dict[str, Any]:
    facts = pilot.common.facts
    said = f"The series was fitted in {count:,} overlapping window{'s' * (count > 1)}."
    if sampled < 1:
        said += f" Smoothing and error bars were settled on {sampled:.1%}, from all over it."
    settings = {**facts["settings"], "knots": len(pilot.knots), "windows": count}
    return {**facts, "settings": settings, "decisions": [*facts["decisions"], said]}
