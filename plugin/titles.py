"""What results, their legends and their dates are called."""

from __future__ import annotations

import re
from collections.abc import Collection
from itertools import count

from qgis.PyQt.QtCore import QDate, QLocale

from ..engine.io.datasets import TimeKind
from ..engine.io.reading import names
from ..engine.io.units import printed_units
from ..engine.pipeline.outputs import OutputFile, Result
from .resources import tr

_ABBREVIATION = re.compile(r"[a-z]{1,2}\d[\d.]*|[b-df-hj-np-tv-xz]{3,5}")  # pm10, no2, sst
_ISO = re.compile(r"(\d{4})-(\d\d)(?:-(\d\d))?(?:T(.+))?")


def quantity(result: Result) -> str:
    """What was measured: the column's name or, where that says nothing, the data's."""
    data = result.summary["data"]
    name = data["variable"]
    if not name or (data["kind"] != "rasters" and name.lower() in names.VALUE.whole.split()):
        name = re.sub(r"\.[a-zA-Z]\w{1,6}$", "", data["name"])
    name = name.replace(f"({data['units']})", "").replace(f"[{data['units']}]", "")
    words = name.replace("_", " ").split() or [tr("Values")]
    text = " ".join(w.upper() if _ABBREVIATION.fullmatch(w) else w for w in words)
    return text[0].upper() + text[1:] if text[:2].islower() else text


def group_name(result: Result, taken: Collection[str]) -> str:
    patterns = {
        "quantile": tr("{} peaks"),
        "fpca": tr("{} patterns"),
        "summarize": tr("{} summary"),
    }
    name = patterns.get(result.summary["method"], tr("{} maps")).format(quantity(result))
    if result.clock == "date":
        years = (result.summary["data"][end][:4] for end in ("first_date", "last_date"))
        name += ", " + "–".join(dict.fromkeys(years))
    numbered = (f"{name} ({number})" if number > 1 else name for number in count(1))
    return next(free for free in numbered if free not in taken)


def legend_heading(file: OutputFile, result: Result) -> str:
    what = quantity(result) if file.role == "value" else tr(file.title)
    return f"{what} ({printed_units(file.units)})" if printed_units(file.units) else what


def written_date(label: str, clock: TimeKind) -> str:
    """A band's description as a person writes it: 2005-02-09 is 9 February 2005."""
    if clock == "number":
        return tr("Time {}").format(label) if re.fullmatch(r"[-\d.e+]+", label) else label
    parts = _ISO.fullmatch(label)
    if parts is None:
        return label
    year, month, day, time = parts.groups()
    date = QDate(int(year), int(month), int(day or 1))
    text = str(QLocale().toString(date, "d MMMM yyyy" if day else "MMMM yyyy"))
    return f"{text}, {time.removesuffix(':00')} UTC" if time else text
