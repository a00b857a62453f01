"""The opening of a fit's report: what was found, and how far to trust it, in everyday words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..io.report.page import Block, Section, written
from ..io.units import with_units
from .model import SavedModel
from .outputs import OutputFile


def in_short(model: SavedModel, files: Sequence[OutputFile], summary: Mapping[str, Any]) -> Section:
    counts = [file for file in files if file.role == "count"]
    blocks: list[Block] = [*_maps(files[0], model), *(_dates_above(f, model) for f in counts)]
    return Section("In short", [*filter(None, blocks), _trust(model, summary)])


def _maps(main: OutputFile, model: SavedModel) -> list[str]:
    bands = {label: band for label, band in zip(main.labels, main.statistics) if band is not None}
    if not bands:
        return []

    def amount(value: float) -> str:
        return with_units(written(value), model.units)

    span = (
        f"from {written(min(band.minimum for band in bands.values()))} "
        f"to {amount(max(band.maximum for band in bands.values()))}"
    )
    average = amount(float(np.mean([band.mean for band in bands.values()])))
    what = main.title[0].lower() + main.title[1:]
    if len(bands) == 1:
        return [f"On the map, the {what} averages {average} and runs {span}."]
    first, *_, last = bands
    low, *_, high = sorted(bands, key=lambda label: bands[label].mean)
    return [
        f"There are {len(bands):,} maps, from {first} to {last}. Over all of them, the {what} "
        f"averages {average} and runs {span}. The area as a whole is highest on {high}, with "
        f"{amount(bands[high].mean)}, and lowest on {low}, with {amount(bands[low].mean)}."
    ]


def _dates_above(counts: OutputFile, model: SavedModel) -> str:
    (band,), limit = counts.statistics, model.method.limit(model.fit)
    if band is None or limit is None or len(model.times) == 1:
        return ""
    daily = model.clock == "date" and np.allclose(np.diff(model.times), 1)
    return (
        f"A typical place is expected to lie above the limit of "
        f"{with_units(written(limit), model.units)} on {band.median:.1f} of the "
        f"{len(model.times):,} {'days' if daily else 'dates'}, and the worst place on "
        f"{band.maximum:.1f}."
    )


def _trust(model: SavedModel, summary: Mapping[str, Any]) -> str:
    withheld, said = model.method.withheld(model.fit), []
    if withheld is not None and len(withheld[0]):
        value, estimate = withheld
        half, most = np.nanquantile(np.abs(estimate - value), [0.5, 0.9]).tolist()
        guess = float(np.median(np.abs(value - value.mean())))
        said.append(
            f"Half of the predictions were within {with_units(written(half), model.units)} of the "
            f"measurement, and nine in ten within {written(most)}. Simply guessing the average "
            f"gets half of them within {written(guess)}."
        )
        if half >= guess:
            said.append("So the maps tell little about places and dates that were not measured.")
    if levels := summary.get("levels"):
        highest = levels[-1]
        said.append(
            f"Of these measurements, {highest['share_below']:.0%} lay under the "
            f"{100 * highest['level']:.10g}% level."
        )
    if not said:
        return (
            "These maps were not tested on hidden measurements. Comparing the methods (validate) "
            "tells how far to trust them."
        )
    opener = "To test the maps, some measurements were hidden and then predicted from the rest."
    return " ".join([opener, *said, "Errors grow with the distance from any measurement."])
