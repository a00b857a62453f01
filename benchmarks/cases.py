"""The real data sets with withheld values, which lie beside the checkout."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from shorefield.engine.arrays import Floats
from shorefield.engine.io.headless_gis import HeadlessGis
from shorefield.engine.options import Settings
from shorefield.engine.pipeline.options import DATA_OPTIONS
from shorefield.engine.pipeline.preparation import prepare
from shorefield.engine.pipeline.prepared import PreparedData
from shorefield.engine.places import Places

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "cases"


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    prepared: PreparedData  # the training values, read and meshed with default settings
    places: Places  # of the withheld values
    t: Floats
    value: Floats

    @classmethod
    def named(cls, name: str) -> Case:
        folder, gis = FOLDER / name, HeadlessGis()
        train, settings = next(folder.glob("train.*")), Settings(DATA_OPTIONS, {})
        prepared = prepare(train, folder / "domain.geojson", settings, gis)
        rows = np.genfromtxt(
            folder / "withheld.csv", None, delimiter=",", names=True, encoding="utf-8"
        )
        x, y = prepared.region.projection.from_crs(prepared.crs, gis)(rows["lon"], rows["lat"])
        t = rows["time"].astype("datetime64[D]").astype(float)
        return cls(name, prepared, prepared.region.places(x, y), t, rows["value"])


def all_cases() -> Iterator[Case]:
    if not FOLDER.is_dir():
        print("Skipped: the real data sets (../shared/cases) are not beside this checkout.")
    for path in sorted(FOLDER.glob("*/withheld.csv")):
        yield Case.named(path.parent.name)
