"""The unit of the values, which is only ever a label: nothing is converted."""

from __future__ import annotations

import re

_DEGREES = {"c": "°C", "celsius": "°C", "f": "°F", "fahrenheit": "°F", "k": "K", "kelvin": "K"}
_RAISED = str.maketrans("23", "²³")


def printed_units(units: str) -> str:
    """As a legend writes them. Files keep the spelling of the data, which programs can parse.

    >>> [printed_units(u) for u in ("degree_Celsius", "ug m-3", "ug/L", "m s-1", "1", "NTU")]
    ['°C', 'µg/m³', 'µg/L', 'm/s', '', 'NTU']
    """
    units = units.strip()
    scale = re.fullmatch(r"deg(?:rees?)?[_ ]?(\w+)|(celsius|fahrenheit|kelvin)", units.lower())
    if scale:
        return _DEGREES.get(scale[1] or scale[2], units)
    if units == "1":  # how CF writes that there is no unit
        return ""
    units = re.sub(r"[ .]([a-zA-Z]+)\^?-(?:1|([23]))\b", r"/\1\2", units)
    units = re.sub(r"(?<=m)\^?([23])\b", lambda power: power[1].translate(_RAISED), units)
    return re.sub(r"\bu(?=(g|mol|S|M)\b)", "µ", units)


def with_units(text: str, units: str) -> str:
    """A number followed by its unit."""
    return f"{text} {printed_units(units)}".strip()
