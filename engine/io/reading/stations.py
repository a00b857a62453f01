"""Measurements that name their stations, and the list that tells where those are."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...arrays import Ints
from ...errors import InputError
from ...feedback import note, warn
from ..gis import Features
from . import coordinates, names, roles
from .conditions import parse_conditions
from .layouts import melted
from .numbers import is_numeric
from .options import ReadOptions, is_none
from .table import FILE, Column, Table, is_missing, listed


class _Keys:
    """Finds names in one column of the list: as written, or else in any case and spacing."""

    def __init__(self, column: Column) -> None:
        self.name = column.name
        self._rows: dict[tuple[bool, str], list[int]] = defaultdict(list)
        for row, name in enumerate(column.names()):
            if name:
                self._rows[True, name].append(row)
                self._rows[False, _folded(name)].append(row)

    def rows(self, name: str) -> list[int]:
        return self._rows.get((True, name)) or self._rows.get((False, _folded(name)), [])

    def within(self, name: str) -> list[int]:
        """The station in a heading or file name, such as 'rain_ST01_2020' or 'ST01 (mm)'."""
        parts = list(re.finditer(r"[^\W_]+", name))[:12]
        spans = [name[a.start() : b.end()] for i, a in enumerate(parts) for b in parts[i:]]
        spans = [span for span in spans if self.rows(span)]
        longest = max(spans, key=len, default="")
        alone = all(span in longest for span in spans)
        return self.rows(name) or (self.rows(longest) if alone else [])


def with_stations(
    table: Table, stations: Table, options: ReadOptions, *, keep_unknown: bool = False
) -> Table:
    """The measurements in long form, each with its station's place and the columns asked for.

    With `keep_unknown`, rows whose station is not in the list stay, with blank cells.
    """
    stations = coordinates.with_written_geometries(stations.without_blank_rows())
    places = _place_columns(table, stations, options)
    keys = _key_columns(stations, places, options)
    column, key = _long_keys(table, keys, options) or (None, None)
    if column is None or key is None:
        table, key = _by_column(table, keys, stations, options)
        column = table.column("station", "--station").stripped()
    note(f"The stations in '{column.name}' are looked up in '{key.name}' of {stations.name}.")

    found = _rows_of_stations(table, column, key, stations, places)
    if (found < 0).any() and not keep_unknown:
        unknown = column.take(found < 0).cells
        warn(
            f"Left out {np.count_nonzero(found < 0):,} of {len(table):,} rows of {table.name}: "
            f"{stations.name} lacks their stations ({len(unknown):,}: {listed(unknown, 8)})."
        )
        table, found = table.take(np.flatnonzero(found >= 0)), found[found >= 0]

    # The list's other columns stay out, lest its altitude be taken for the value.
    conditions = parse_conditions(options.select, lambda n: table.find(n) or stations.find(n))
    asked = [*options.covariates, options.weights, *(condition.name for condition in conditions)]
    wanted = [stations.find(name) for name in asked if name and not table.find(name)]
    added = dict.fromkeys(c for c in [*places, *wanted] if c is not None)
    # Under the list's own names, so that two spellings make one station.
    spelled = replace(
        _looked_up(stations.column(key.name, "--station-key"), found), name=column.name
    )
    columns = [spelled if c.name == column.name else c for c in table.columns]
    columns += [*(_looked_up(c, found) for c in added)]
    table = replace(table, columns=columns, roles=replace(table.roles, station=column.name))
    if places:
        named = replace(table.roles, x=places[0].name, y=places[1].name)
        return replace(table, crs=stations.crs, roles=named)
    if stations.geometries is None or _is_placed(table):
        return table
    return replace(
        table,
        geometries=[stations.geometries[i] if i >= 0 else None for i in found],
        crs=stations.crs,
    )


def is_station_list(layer: Features, measurements: Features) -> bool:
    """Whether the measurements have no places of their own, and most of their stations are here."""
    table, stations = Table.from_features(measurements), Table.from_features(layer)
    if _is_placed(table):
        return False
    keys = _key_columns(stations, [], ReadOptions())
    column, key = _long_keys(table, keys, ReadOptions()) or (None, None)
    if column is not None and key is not None:
        return 2 * sum(bool(key.rows(name)) for name in column.cells) > len(column.cells)
    return any(2 * sum(bool(k.within(n)) for n in table.header) > len(table.header) for k in keys)


def _looked_up(column: Column, rows: Ints) -> Column:
    """The list's cells for these rows, and a blank for -1."""
    index, lines = np.append(column.index, len(column.cells)), np.append(column.lines, 0)
    return replace(column, cells=[*column.cells, None], index=index, lines=lines).take(rows)


def _is_placed(table: Table) -> bool:
    return table.geometries is not None or names.names_a_place(table.header)


def _place_columns(table: Table, stations: Table, options: ReadOptions) -> list[Column]:
    """Those of the list, unless it is a layer or the measurements have places of their own."""
    given = options.x is not None or options.y is not None
    if table.find(options.x or options.y or "") if given else _is_placed(table):
        return []
    if stations.geometries is not None and not given:
        return []
    projected = options.crs is not None and "4326" not in options.crs
    return list(roles.place_columns(stations, options.x, options.y, projected=projected))


def _key_columns(stations: Table, places: Sequence[Column], options: ReadOptions) -> list[_Keys]:
    if options.station_key is not None:
        return [_Keys(stations.column(options.station_key, "--station-key"))]
    columns = [c for c in stations.columns if c not in places and c.sample()]
    # The likeliest first, for columns that match equally well.
    columns.sort(key=lambda c: (c.name.lower() == "fid", not _is_key(c.name), -len(c.cells)))
    return [_Keys(column) for column in columns]


def _is_key(name: str) -> bool:
    return names.STATION.match(name) or names.KEY.match(name)


def _long_keys(
    table: Table, keys: Sequence[_Keys], options: ReadOptions
) -> tuple[Column, _Keys] | None:
    """The pair of columns by which the most stations are found, and found once."""
    given = None if is_none(options.station) else options.station or table.roles.station
    taken = roles.claimed(table, options)
    with suppress(InputError):
        taken += [column.name for column in roles.time_columns(table, options.time)]
    free = [c for c in table.columns if c.name not in taken and c.name.lower() != "fid"]
    best, pair = (0, 0, False), None
    for column in [table.column(given, "--station")] if given else free:
        numeric = not given and is_numeric(column)
        for key in keys:
            alike = names.words(column.name) == names.words(key.name)
            # A month or a count is among the numbers of the stations by chance.
            if numeric and not (_is_key(column.name) and (alike or _is_key(key.name))):
                continue
            column = column.stripped()
            found = [*map(key.within if column.name == FILE else key.rows, column.cells)]
            merit = len({rows[0] for rows in found if rows}), sum(len(r) == 1 for r in found), alike
            if merit[0] and merit > best:
                best, pair = merit, (column, key)
    headed = max((sum(bool(key.rows(name)) for name in table.header) for key in keys), default=0)
    return pair if given or best[0] >= headed else None


def _by_column(
    table: Table, keys: Sequence[_Keys], stations: Table, options: ReadOptions
) -> tuple[Table, _Keys]:
    """A table with one column for each station, in long form."""
    taken = [column.name for column in roles.time_columns(table, options.time)]
    taken += roles.claimed(table, replace(options, value=None))
    taken += [name for name in table.header if names.HOUR.match(name)]
    free = [c for c in table.columns if c.name not in taken and c.name.lower() not in ("fid", FILE)]
    key = max(keys, key=lambda key: sum(bool(key.within(c.name)) for c in free), default=None)
    found = [c for c in free if key and key.within(c.name)]
    if key is None or not found:
        raise InputError(
            f"No station of {stations.name} is named in {table.name}, in a column or the header. "
            f"Name the column of stations with --station, from {listed(table.header)}, and that of "
            f"the list with --station-key, from {listed(stations.header)}."
        )
    series: dict[str, list[Column]] = defaultdict(list)  # by what a heading says beside the station
    for column in found:
        series[_beside_station(column.name, key)].append(column)
    stacked = [row for column in found for row in key.within(column.name)[:1]]
    if len(series) > 1 and len(set(stacked)) < len(stacked):
        wanted = _folded(options.value or "")
        found = next((c for n, c in series.items() if wanted and _folded(n) == wanted), [])
        if not found:
            raise InputError(
                f"{table.name} has columns of {listed(series)} for its stations. "
                "Choose one with --value."
            )
    others = [c for c in free if not key.within(c.name) and c.name and is_numeric(c)]
    if others:
        warn(
            f"Left out {len(others):,} columns of {table.name} that name no station of "
            f"{stations.name}: {listed((column.name for column in others), 8)}."
        )
    note(f"{table.name} has one column for each of {len(found):,} stations.")
    known = stations.column(key.name, "--station-key").names()
    labels = [str(known[key.within(column.name)[0]]) for column in found]
    kept = [c for c in table.columns if c in found or c not in free or not is_numeric(c)]
    long = melted(replace(table, columns=kept), found, "station", labels, options.value or "value")
    cells = long.columns[-1]
    return long.take(np.flatnonzero(~np.array([*map(is_missing, cells.cells)])[cells.index])), key


def _beside_station(heading: str, key: _Keys) -> str:
    parts = re.findall(r"[^\W_]+", heading)
    rows = key.within(heading)
    for size in range(len(parts), 0, -1):
        for start in range(len(parts) - size + 1):
            if key.rows("".join(parts[start : start + size])) == rows:
                return "_".join(parts[:start] + parts[start + size :])
    return ""


def _rows_of_stations(
    table: Table, column: Column, key: _Keys, stations: Table, places: Sequence[Column]
) -> Ints:
    """The row of the list for each measurement, or -1."""
    candidates = [*map(key.within if column.name == FILE else key.rows, column.cells)]
    shapes = [shape and shape.wkb for shape in stations.geometries or [None] * len(stations)]
    place = list(zip(*(c.names() for c in places))) if places else shapes
    if all(len({place[row] for row in rows}) < 2 for rows in candidates):
        return np.array([rows[0] if rows else -1 for rows in candidates])[column.index]

    # Numbers that start afresh in each county are told apart by the columns that both tables have.
    shared = [(c, stations.find(c.name)) for c in table.columns if c.name.lower() != "fid"]
    pairs = [(c, _Keys(other)) for c, other in shared if other and other.name != key.name]
    codes = np.column_stack([column.index, *(c.index for c, _ in pairs)])
    _, firsts, inverse = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    texts, found = [c.names() for c, _ in pairs], []
    for first in firsts:
        rows = set(candidates[column.index[first]])
        for cells, (_, other) in zip(texts, pairs):
            rows &= set(other.rows(cells[first]))
        if len({place[row] for row in rows}) > 1:
            raise InputError(
                f"{stations.name} has the station '{column.cells[column.index[first]]}' at several "
                f"places, in the rows {listed(str(stations.lines[row]) for row in sorted(rows))}. "
                "Keep one, or name a column that tells them apart with --station-key."
            )
        found.append(min(rows, default=-1))
    return np.array(found)[inverse.ravel()]


def _folded(name: str) -> str:
    """A spreadsheet drops the leading zeros of a number, and may give it decimals."""
    name = "".join(name.split()).casefold()
    return name.removesuffix(".0").lstrip("0") or "0" if re.fullmatch(r"\d+(\.0)?", name) else name
