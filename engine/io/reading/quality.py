"""What the user should know before the values are mapped: their quality flags, and directions."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from ...arrays import Floats
from ...feedback import warn
from .names import words
from .table import listed

_FLAG = re.compile(
    r"q[acfv]\d*|qaqc|\w?flags?|qualit(y|at|e|a)|qual|qualifiers?|validity|verification|"
    r"reliability|scl|c?fmask|cloudmask"
)
_GOOD = re.compile(r"(probably_)?(good|best|excellent|acceptable|high|valid|clear|ok|pass)(_\w+)?")
_DIRECTION = re.compile(
    r"\w*(direction|richtung)|direzione|direccion|(w|wind|wave|curr?|mw)?dir|m?wd\d*|drct|dd|"
    r"bearing|heading|azimuth|aspect"
)


def is_flag(name: str, tags: Mapping[str, str] | None = None) -> bool:
    """Whether a column, variable or band tells how good the values beside it are."""
    if tags and ("flag_meanings" in tags or tags.get("standard_name", "").endswith("_flag")):
        return True
    found = words(name)
    # 'Air quality index' is a measurement, and USGS ends the names of its flags in _cd.
    measured = bool({"air", "water", "index"} & set(found)) and "quality" in found
    coded = re.fullmatch(r"\d+_\d{5}(_\d{5})?_cd", name) is not None
    return coded or (not measured and any(map(_FLAG.fullmatch, found)))


def warn_of_flag(name: str, source: str, tags: Mapping[str, str], classes: str = "") -> None:
    """`tags` may explain the flag as CF does, and `classes` tell its values otherwise."""
    meanings = tags.get("flag_meanings", "").split()
    codes = re.findall(r"-?\d+", tags.get("flag_values") or tags.get("flag_masks", ""))
    known = dict(zip(codes, meanings))
    good = [code for code, meaning in known.items() if _GOOD.fullmatch(meaning.lower())]
    advice = f'--select "{name}=…" keeps those with a flag of your choice'
    if known and "flag_values" not in tags:
        advice = f"--select \"{name}&{codes[0]}=0\" leaves out those with '{meanings[0]}'"
    elif good:
        advice = f'--select "{",".join(f"{name}={code}" for code in good)}" keeps the good ones'
    classes = listed(f"{code} {meaning}" for code, meaning in known.items()) or classes
    warn(
        f"'{name}' in {source} looks like a quality flag{f': {classes}' if classes else ''}. "
        f"All values are used, whatever it says. {advice}."
    )


def names_a_direction(name: str) -> bool:
    return any(map(_DIRECTION.fullmatch, words(name)))


def warn_of_directions(name: str, values: Floats) -> None:
    """Known by their name, or by values that gather just above 0 and just below 360."""
    values = values[np.isfinite(values)]
    named = names_a_direction(name)
    if not values.size or values.min() < -180 * named or values.max() > 360:
        return
    around_north = min(float(np.mean(values < 45)), float(np.mean(values > 315)))
    southern = float(np.mean(abs(values - 180) < 90))
    if (named and np.ptp(values) > 180) or around_north > max(0.1, southern):
        warn(
            f"'{name}' looks like a direction in degrees, but is mapped as a plain number: 350 and "
            "10 average to 180, the opposite direction. Map the sine and the cosine of the "
            "direction instead, or the east and north components, and combine their maps."
        )
