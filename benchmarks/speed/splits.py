"""Real data with withheld values: five cases, and four splits that papers have published."""

from __future__ import annotations

import csv
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

SHARED = Path(__file__).resolve().parents[3] / "shared"

Columns = dict[str, NDArray[Any]]  # of text, as the file has it


@dataclass(frozen=True)
class Split:
    train: Path  # a raster, or a table with the columns station, lon, lat, time and value
    withheld: Columns
    options: Sequence[object] = ()


def read_columns(path: Path) -> Columns:
    with path.open(newline="", encoding="utf-8") as file:
        names, *rows = csv.reader(file)
    return dict(zip(names, np.array(rows).T))


def write_columns(name: str, columns: Columns) -> Path:
    with Path(name).open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values())])
    return Path(name)


def _case(name: str) -> Iterator[Split]:
    folder = SHARED / "cases" / name
    train = next(folder.glob("train.*"))
    yield Split(train, read_columns(folder / "withheld.csv"), _domain(folder))


def _heaton() -> Iterator[Split]:
    folder = SHARED / "data" / "heaton_lst"
    withheld = read_columns(folder / "withheld.csv")
    withheld["time"] = np.full(len(withheld["value"]), "2016-08-04")
    yield Split(folder / "train.tif", withheld, _domain(folder))


def _beijing() -> Iterator[Split]:
    folder = SHARED / "data" / "beijing_pm25"
    stations, wide = (read_columns(folder / f"{name}.csv") for name in ("stations", "train"))

    def placed(columns: Columns) -> Columns:
        station = (columns["station"][:, None] == stations["station"]).argmax(axis=1)
        return {**{name: column[station] for name, column in stations.items()}, **columns}

    times = wide.pop("time")
    values = np.array(list(wide.values()))
    station, date = np.nonzero(values != "")
    long = {"station": np.array(list(wide))[station], "time": times[date]}
    train = write_columns("train.csv", placed({**long, "value": values[station, date]}))
    yield Split(train, placed(read_columns(folder / "withheld.csv")))


def _by_station(name: str, *covariates: str) -> Iterator[Split]:
    """The authors' own folds."""
    folder = SHARED / "data" / name
    table = read_columns(folder / "observations.csv")
    kept = "station", "lon", "lat", "time", "value", *covariates
    options = [*_domain(folder), *(("--covariates", ",".join(covariates)) if covariates else ())]
    for fold in np.unique(table["fold"]):
        hidden = table["fold"] == fold
        train, withheld = ({key: table[key][rows] for key in kept} for rows in (~hidden, hidden))
        yield Split(write_columns("train.csv", train), withheld, options)


def _domain(folder: Path) -> Sequence[object]:
    path = folder / "domain.geojson"
    return ("--domain", path) if path.exists() else ()


GROUPS = {
    "stations": ("pm10_outages", "no2_outages", "pm10_new_sites"),
    "clouds": ("victoria_clouds", "alboran_clouds"),
    "published": ("heaton", "beijing", "croatia", "catalonia"),
}
SPLITS: dict[str, Callable[[], Iterator[Split]]] = {
    **{name: partial(_case, name) for name in GROUPS["stations"] + GROUPS["clouds"]},
    "heaton": _heaton,
    "beijing": _beijing,
    "croatia": partial(_by_station, "croatia_temp", "altitude", "dist_sea_km"),
    "catalonia": partial(_by_station, "catalonia_rain"),
}
PUBLISHED = {
    "heaton": "RMSE 1.53 (SPDE) to 2.52 among 13 entries; Heaton and others, 2019",
    "beijing": "MAE 10.89 (SPIN-H) to 14.50 (BRITS), trained on 8 months; Marisca and others, 2022",
    "croatia": "RMSE 1.399 (a forest with more covariates), 1.753 (IDW); Sekulić and others, 2020",
    "catalonia": "RMSE 3.791 (IDW), 3.811 (a forest), 3.922 (kriging); Sekulić and others, 2020",
}
