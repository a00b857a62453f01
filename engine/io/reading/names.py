"""The usual spellings of the columns that every table has."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

LONGEST_NAME = 255  # characters, as in a shapefile's table


@dataclass(frozen=True)
class Spellings:
    whole: str  # names, best first, with case, spaces and punctuation removed
    parts: str = ""  # words that tell even within a longer name

    def among(self, names: Sequence[str]) -> list[str]:
        """The names that are spelled thus. A whole match hides the partial ones."""
        wholes, parts = self.whole.split(), set(self.parts.split())
        whole = [name for name in names if "".join(words(name)) in wholes]
        return whole or [name for name in names if not parts.isdisjoint(words(name))]

    def match(self, name: str) -> bool:
        return bool(self.among([name]))


LONGITUDE = Spellings(
    "lon long lng longitude longitud longitudine lange langengrad", "lon lng long longitude"
)
LATITUDE = Spellings("lat latitude latitud latitudine breite breitengrad", "lat latitude")
EASTING = Spellings("x easting east xcoord coordx utmx utme rechtswert", "x easting")
NORTHING = Spellings("y northing north ycoord coordy utmy utmn hochwert", "y northing")
GEOMETRY = Spellings("wkt geometry geom thegeom wktgeom geo geojson")
DATE = Spellings(
    "time date datetime timestamp t datum data fecha zeit dates times yearmonth",
    "date time datetime timestamp",
)
TIME_OF_DAY = Spellings("time hour hr hh hours uhrzeit zeit heure hora ora", "time")
YEAR = Spellings("year yr yyyy jahr anno ano annee", "year")
MONTH = Spellings("month mon mo mm monat mese mes mois")
DAY = Spellings("day dd dy tag giorno dia jour")
DAY_OF_YEAR = Spellings("doy dayofyear yday julianday jday")
MINUTE = Spellings("minute minutes")
WEEK = Spellings("week isoweek woche kw")
STEP = Spellings("week period step timestep epoch")
START = Spellings("start from begin", "start begin")
END = Spellings("end to until", "end until")
VALUE = Spellings("value values val wert messwert valore valor valeur measurement result", "value")
STATION = Spellings(
    "station stationid stationcode stationname site siteid sitecode sitename stn stid "
    "sensor sensorid gauge gaugeid buoy well wellid stazione estacion"
)
KEY = Spellings(
    "name code id key nr no num",
    "station site sensor gauge well location name code id num number nr no",
)
INSTRUMENT = Spellings(
    "poc rep", "station sensor sensors instrument device monitor channel replicate"
)
QUANTITY = Spellings(
    "parameter parametername parametercode parametercd variable pollutant airpollutant analyte "
    "determinand characteristic characteristicname resultcharacteristic"
)
UNIT = Spellings("unit units uom einheit", "unit units uom einheit")
OTHER_MEASURE = Spellings("", "depth height elevation altitude limit detection area accuracy")
VERTICAL = Spellings("z", "depth deph pres pressure height level layer tiefe")
HOUR = Spellings("hr hh hhmm hrmn", "hour hours hr stunde heure hora ora")
ROW_NUMBER = Spellings("id fid ogcfid objectid gid index row no unnamed0", "id")

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


@lru_cache(maxsize=2**17)  # each heading is held against every spelling
def words(name: str) -> tuple[str, ...]:
    """The words of a name without its unit: 'Sample_Date (UTC)' gives sample, date."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", _BRACKETS.sub(" ", name[:LONGEST_NAME]))
    letters = unicodedata.normalize("NFKD", spaced.casefold())
    plain = "".join(c for c in letters if not unicodedata.combining(c))
    return tuple(re.findall(r"[^\W_]+", plain))


def units_in(name: str) -> str:
    found = _BRACKETS.search(name)
    return found[1].strip() if found else ""


def names_a_place(names: Sequence[str]) -> bool:
    pairs = [(LONGITUDE, LATITUDE), (EASTING, NORTHING)]
    found = [(x.among(names), y.among(names)) for x, y in pairs]
    return any(x and y and x != y for x, y in found) or bool(GEOMETRY.among(names))
