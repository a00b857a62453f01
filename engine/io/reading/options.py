"""What the user can say about the data, where the file does not say it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ...options import option


@dataclass(frozen=True)
class ReadOptions:
    topic = "Reading the data"

    value: str | None = option(
        None,
        "column",
        "Value",
        "The column, variable or band to map, or Z for the points' height.",
        expert=False,
    )
    time: str | None = option(
        None,
        "column",
        "Time",
        "The column of dates or times. Several that make one date are separated by commas, "
        "as in year,month,day. 'none' ignores time.",
        expert=False,
    )
    x: str | None = option(None, "column", "X", "The column of longitudes or eastings.")
    y: str | None = option(None, "column", "Y", "The column of latitudes or northings.")
    crs: str | None = option(
        None,
        "crs",
        "CRS of the data",
        "The CRS of data that state none, such as EPSG:32632. "
        "'none' means plain Cartesian coordinates in both data and domain.",
    )
    domain_crs: str | None = option(
        None, "crs", "CRS of the domain", "The CRS of a domain that states none."
    )
    station: str | None = option(
        None, "column", "Station", "The column that names the stations. 'none' ignores it."
    )
    station_list: Any = option(  # noqa: RUF009 (its default is None)
        None,
        "table",
        "Stations",
        "The stations' places and attributes, for a table that has only their names or one "
        "column for each.",
        expert=False,
    )
    station_key: str | None = option(
        None, "text", "Key of the stations", "The column of that list which holds the names."
    )
    covariates: tuple[str, ...] = option(
        (),
        "columns",
        "Covariates",
        "Columns that help to explain the value. A column of text is a set of categories.",
        expert=False,
    )
    weights: str | None = option(
        None, "column", "Weights", "A column of positive numbers: the larger, the more trusted."
    )
    nodata: tuple[str, ...] = option(
        (),
        "texts",
        "Missing values",
        "Numbers or words that stand for a missing value, such as -9999 or <0.5. "
        "A * at the end matches anything, as in <*. 'none' takes every number as measured.",
    )
    date_format: str | None = option(
        None,
        "text",
        "Date format",
        "How dates are written: dmy, mdy, ymd, a pattern such as %d/%m/%Y, "
        "excel for a spreadsheet's serial numbers, unix for seconds since 1970, "
        "or number for times that are no dates.",
    )
    timezone: str | None = option(
        None,
        "text",
        "Time zone",
        "The zone of times that state none, such as Europe/Rome. Without it they count as UTC.",
    )
    encoding: str | None = option(
        None, "text", "Text encoding", "The code page of a text table, such as cp1250."
    )
    decimal: str | None = option(
        None,
        "choice",
        "Decimal mark",
        "What separates a number's decimals in a text table.",
        choices=("point", "comma"),
    )
    sheet: str | None = option(None, "text", "Sheet", "The sheet of a workbook.")
    select: tuple[str, ...] = option(
        (),
        "texts",
        "Only where",
        "Conditions on a table's columns, or on a raster's levels, other variables or bands, "
        "such as parameter=no2, depth=5 or quality_level>=4.",
    )
    first_date: str | None = option(
        None, "text", "First date", "The date of the first band or file, such as 2020-01-31."
    )
    date_step: str | None = option(
        None,
        "text",
        "Time between bands",
        "The time from one band or file to the next, such as '8 days' or '1 month'.",
    )
    as_is: bool = option(
        False,
        "flag",
        "Take the data as they are",
        "Keep what looks like a mistake: repeated rows, a date far from all others, "
        "several parameters in one column, files on very different scales, and the full weight "
        "of values that their neighbours contradict.",
    )

    def __post_init__(self) -> None:
        # A script may well pass one name, a list, or a number such as -9999.
        for name in ("covariates", "nodata", "select"):
            given = getattr(self, name)
            if isinstance(given, (str, int, float)):
                given = str(given).split(",")
            texts = (str(item).strip() for item in given or ())
            object.__setattr__(self, name, tuple(text for text in texts if text))
        if self.decimal not in (None, "point", "comma"):
            raise InputError(f"--decimal is 'point' or 'comma', not '{self.decimal}'.")

    @property
    def cartesian(self) -> bool:
        return is_none(self.crs)


def is_none(setting: str | None) -> bool:
    """Whether the user wrote 'none', which is not the same as leaving the option out."""
    return isinstance(setting, str) and setting.strip().lower() == "none"
