"""Dates that have several layers, such as the bands of a scene or a product and its flags.

Layers may be bands of one file or files of one folder, and are known by what their names add to
those of the others of their date.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from ...arrays import Floats
from ...errors import InputError
from .bands import VARIABLE, Frame
from .quality import is_flag
from .table import listed

_Words = tuple[str, ...]


@dataclass(frozen=True)
class Layer:
    frames: Mapping[float, Frame]  # by time
    title: _Words  # the whole name of one of them


def split_layers(frames: Sequence[Frame], times: Floats) -> dict[str, Layer]:
    """By name, or none if the frames that share their times follow no pattern."""
    dates: dict[float, list[Frame]] = defaultdict(list)
    for frame, time in zip(frames, times.tolist()):
        dates[time].append(frame)
    fullest = max(dates.values(), key=len)
    if 2 * sum(len(group) > 1 for group in dates.values()) <= len(dates):
        return {}
    titling = next(
        (t for t in _TITLES if len({t(frame) for frame in fullest}) == len(fullest)), None
    )
    if titling is None:
        return {}
    titles = [_words(titling(frame)) for frame in fullest]
    labels = dict(zip(_without_common_ends(titles), titles))
    found: dict[_Words, dict[float, Frame]] = {label: {} for label in labels}
    for time, group in dates.items():
        titles = [_words(titling(frame)) for frame in group]
        for frame, title, own in zip(group, titles, _without_common_ends(titles)):
            within = [label for label in labels if _holds(title, label)]
            label = own if len(group) > 1 and own in labels else max(within, key=len, default=None)
            if label is None or time in found[label]:
                return {}
            found[label][time] = frame
    return {"_".join(label): Layer(found[label], title) for label, title in labels.items()}


def find_layer(layers: Mapping[str, Layer], wanted: str) -> str | None:
    """By its name, by a part of its whole name that no other has, or by its number."""
    words = _words(wanted.casefold())
    folded = {
        name: [_words(t.casefold()) for t in (name, " ".join(layer.title))]
        for name, layer in layers.items()
    }
    for found in (
        [name for name, (own, _) in folded.items() if own == words],
        [name for name, (_, title) in folded.items() if _holds(title, words)],
        [name for number, name in enumerate(layers, 1) if str(number) == wanted.strip()],
    ):
        if len(found) == 1:
            return found[0]
    return None


def choose_layer(layers: Mapping[str, Layer], wanted: str | None, source: str) -> str:
    data = [name for name in layers if not is_flag(name)] or list(layers)
    found = find_layer(layers, wanted) if wanted else data[0] if len(data) == 1 else None
    if found is not None:
        return found
    frames = [next(iter(layer.frames.values())) for layer in layers.values()]
    banded = len({frame.raster for frame in frames}) == 1
    advice = "" if banded else " If they are tiles of one image, merge them first."
    if banded and are_counted(list(layers)):
        advice = (
            " Only if each band is a time of its own, give their dates as in "
            "--first-date 2020-01-31 --date-step '1 day', or their pattern with --date-format."
        )
    raise InputError(
        f"{source} has {len(layers)} {'bands' if banded else 'files'} with no time of their own: "
        f"{listed(layers)}. Choose one, as in --value {data[-1]}.{advice}"
    )


def are_counted(labels: Sequence[str]) -> bool:
    """Whether names only count their bands, as 'Band 1' and 'Band 2' do, but not B2, B4 and B8."""
    numbers = [int(n) for label in labels for n in re.findall(r"\d{1,9}", label)[-1:]]
    alike = len({re.sub(r"\d+", "", label) for label in labels}) == 1
    return alike and not are_spectral(labels) and numbers == sorted(numbers)


def are_spectral(labels: Sequence[str]) -> bool:
    """Whether these are some of a satellite's bands. B1, B2, B3 and so on may be anything."""
    named = [label for label in labels if re.fullmatch(r"(SR_|ST_)?B\d+A?", label)]
    return bool(named) and list(labels) != [f"B{k + 1}" for k in range(len(labels))]


def _band_name(frame: Frame) -> str:
    return frame.band.description or frame.band.tags.get(VARIABLE, "")


_TITLES = (
    _band_name,
    lambda frame: Path(frame.raster.name).stem,
    lambda frame: str(frame.number + 1),
    lambda frame: f"{Path(frame.raster.name).stem} {_band_name(frame) or frame.number + 1}",
)


def _words(text: str) -> _Words:
    return tuple(re.findall(r"[^\W_]+", text))


def _holds(title: _Words, part: _Words) -> bool:
    return any(title[i : i + len(part)] == part for i in range(len(title) + 1))


def _without_common_ends(titles: Sequence[_Words]) -> list[_Words]:
    for _ in range(2):
        shared = len(list(takewhile(lambda words: len(set(words)) == 1, zip(*titles))))
        titles = [title[shared:][::-1] for title in titles]
    return list(titles)
