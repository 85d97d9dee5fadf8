"""Readings and positions from tables of text, in long form or with a column for each station."""

import math
import os
import re
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from reproc.errors import InputError, ParameterError
from reproc.formats.stations import cells
from reproc.formats.stations.keys import StationKeys, scale_of
from reproc.formats.stations.readings import NO_TIME, Readings, Register, in_degrees
from reproc.formats.stations.text import TextTable, bare, column_of, find_table
from reproc.times import DAY, HOUR, MINUTE

_LABELS = {
    "end": ("end", "end_time", "time_end", "end_date", "to", "until"),
    "start": ("start", "start_time", "time_start", "start_date", "begin", "from"),
}
_CLOCKS = ("time", "hour", "hh", "hhmm")
_DATES = ("date", "yyyymmdd", "datum")
_USUAL = {
    "station": ("station", "station_id", "stations_id", "staid", "stn", "id", "gauge", "site"),
    "value": ("mm", "acrr", "rain", "rainfall", "rainfall_amount", "precipitation", "precip"),
    "longitude": ("lon", "longitude", "long", "lng"),
    "latitude": ("lat", "latitude"),
    "hours": ("hours",),
}
_PROJECTED = {"longitude": ("x", "easting"), "latitude": ("y", "northing")}

Rows = list[list[str]]


class GaugeTable:
    def __init__(self, url: str, register: Register, lone_name: str | None = None) -> None:
        """`lone_name` is that of the station, if the table has one and does not name it."""
        self._register, keys = register, register.keys
        self._keys, self._day_first = keys, keys.day_first
        self._table = table = find_table(url, self._first_time_column, "the time")
        self._times = _time_columns(table, keys)
        self._station, value, self._hours = map(self._column, ("station", "value", "hours"))
        self._place = _place_columns(table, keys, required=keys.positions is None)
        self._start = table.usual(_LABELS["start"]) if self._named("end") else None
        self._flags = {table.require(name, "valid"): own for name, own in keys.valid.items()}
        self._values = [value] if value is not None else self._wide_columns()
        stem = lone_name or re.sub(r"(\.\w{1,4})+$", "", os.path.basename(url))
        self._names = [stem] if value is not None else [table.names[n] for n in self._values]
        self._scale, self._per = scale_of(keys.units or self._stated_units())
        self._label = keys.label or next(filter(self._named, _LABELS), "")
        if not self._label:
            raise ParameterError(
                "label",
                f"does '{table.names[self._times[0]]}' mark the start or the end of each sum? "
                "Say start, middle or end.",
            )
        self._moments: dict[str, cells.Moment] = {}

    def readings(self) -> Iterator[Readings]:
        for rows in self._table.blocks():
            if rows := self._with_times(rows):
                stations = self._stations(rows)
                values = column_of(rows, *self._values).each(self._amount)
                each = partial(np.repeat, repeats=len(self._values))
                values[each(~self._are_valid(rows))] = np.nan
                times, seconds = self._periods(rows, stations[:: len(self._values)])
                yield Readings(stations, each(times), each(seconds), values, self._label, self._per)

    def _first_time_column(self, table: TextTable) -> int | None:
        try:
            return _time_columns(table, self._keys)[0]
        except InputError:
            return None

    def _column(self, role: str) -> int | None:
        given = self._keys.columns.get(role)
        return self._table.require(given[0]) if given else self._table.usual(_USUAL[role])

    def _named(self, label: str) -> bool:
        return bare(self._table.names[self._times[0]]) in _LABELS[label]

    def _wide_columns(self) -> list[int]:
        taken = {*self._times, self._hours, self._start, *self._flags}
        others = [n for n, name in enumerate(self._table.names) if name and n not in taken]
        if self._station is not None or self._place or not others:
            names = ", ".join(self._table.names[n] for n in others[:30])
            raise ParameterError("columns", f"which one holds the rain? Name its `value`: {names}.")
        for number in others:
            self._table.find(self._table.names[number])  # refuses one that is named twice
        return others

    def _stated_units(self) -> str:
        """Those in brackets after the column's name, or else mm."""
        name = self._table.names[self._values[0]]
        bracketed = re.search(r"[(\[](.*)[)\]]$", name) if len(self._values) == 1 else None
        if bracketed:
            return bracketed[1]
        if re.search(r"0[.,]1 ?mm", self._table.preamble):
            raise ParameterError("units", "its head speaks of 0.1 mm. Say 0.1 mm, or mm.")
        return "mm"

    def _amount(self, cell: str) -> float:
        return self._register.amount_in(cell, self._scale)

    def _with_times(self, rows: Rows) -> Rows:
        """A row without time and amount is a remark beside the table."""
        timeless = [row for row in rows if not row[self._times[0]].strip()]
        if wrong := [row for row in timeless if any(row[n].strip() for n in self._values)]:
            raise InputError(f"the row '{' '.join(wrong[0])[:80]}' has no time. Add or remove it.")
        return [row for row in rows if row[self._times[0]].strip()] if timeless else rows

    def _are_valid(self, rows: Rows) -> np.ndarray:
        valid = np.ones(len(rows), bool)
        for number, flags in self._flags.items():
            valid &= column_of(rows, number).each(flags.__contains__, bool)
        return valid

    def _stations(self, rows: Rows) -> np.ndarray:
        """One for each amount."""
        if self._station is None and not self._place:
            return np.tile([self._register.number(name) for name in self._names], len(rows))
        columns = [column_of(rows, n) for n in (self._station, *self._place) if n is not None]
        codes = np.ravel_multi_index([c.codes for c in columns], [len(c.texts) for c in columns])
        _, firsts, which = np.unique(codes, return_index=True, return_inverse=True)
        texts = [[column.texts[column.codes[row]] for row in firsts] for column in columns]
        names = self._names * firsts.size if self._station is None else texts[0]
        if "" in names:
            raise InputError("a row names no station. Fill in its name, or remove the row.")
        places = _places(texts[-2:], self._keys) if self._place else [(math.nan,) * 2] * len(names)
        numbers = np.zeros(firsts.size, np.int64)
        for n in np.argsort(firsts).tolist():
            numbers[n] = self._register.number(names[n], (places[n][0], places[n][1]))
        return numbers[which]

    def _periods(self, rows: Rows, stations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The times in UTC, and the seconds of each sum if the table has them."""
        times, zoned = self._clock_times(rows, self._times)
        seconds = np.zeros(len(rows), np.int64)
        if self._hours is not None:
            seconds = column_of(rows, self._hours).each(_seconds_of_hours, int)
        elif self._start is not None:
            seconds = times - self._clock_times(rows, [self._start])[0]
        if not zoned.all() and self._keys.time_zone:
            times[~zoned] = self._register.in_utc(times[~zoned], stations[~zoned])
        elif not zoned.all() and "UTC" not in self._table.preamble + str(self._table.names):
            self._register.remark("The times name no zone, and are taken as UTC. See `time_zone`.")
        return np.where(times == NO_TIME, times, times + self._keys.shift), seconds

    def _clock_times(self, rows: Rows, columns: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The seconds on the table's own clock, and which of them state a zone."""
        if len(columns) > 2 and bare(self._table.names[columns[1]]) in ("month", "mm", "mo"):
            dates = [["-".join(row[n].strip().zfill(2) for n in columns[:3])] for row in rows]
            first, clocks = column_of(dates, 0), columns[3:]
        else:
            first, clocks = column_of(rows, columns[0]), columns[1:]
        times, has_clock, zoned = first.each(self._moment, int).T
        for number, unit in zip(clocks, (HOUR, MINUTE), strict=False):
            convert = partial(cells.seconds_in, column=self._table.names[number])
            own = column_of(rows, number)
            times = times + (own.each(convert, int) if unit == HOUR else own.each(int, int) * unit)
        if not clocks and not has_clock.all():
            times = times + self._time_of_day(bool(has_clock.any())) * (has_clock == 0)
        return times, zoned.astype(bool)

    def _time_of_day(self, among_clocks: bool) -> int:
        if self._keys.time_of_day is None and not among_clocks:  # spreadsheets drop 00:00
            raise ParameterError(
                "time_of_day",
                f"the dates have no time. At which time on its date does a sum {self._label}? "
                "Write it like 06:00; a calendar day starts at 00:00 and ends at 24:00.",
            )
        return self._keys.time_of_day or 0

    def _moment(self, cell: str) -> cells.Moment:
        if cell not in self._moments:
            try:
                self._moments[cell] = cells.moment_in(cell, self._day_first)
            except cells.UnorderedDateError:
                dates = (column_of(rows, self._times[0]).texts for rows in self._table.blocks())
                shown = (cells.order_in(text) for texts in dates for text in texts)
                self._day_first = next((order for order in shown if order is not None), None)
                self._moments[cell] = cells.moment_in(cell, self._day_first)
        return self._moments[cell]


def _time_columns(table: TextTable, keys: StationKeys) -> list[int]:
    if given := keys.columns.get("time"):
        return [table.require(name) for name in given]
    if (labelled := table.usual([*_LABELS["end"], *_LABELS["start"]])) is not None:
        return [labelled]
    parts = [table.find(name) for name in ("year", "month", "day", "hour", "minute")]
    if None in parts[:3]:
        parts = [table.usual(_DATES), table.usual(_CLOCKS)]
    if parts[0] is None:
        unnamed = 0 if not table.names[0] else None  # as pandas writes its index
        whole = table.usual(["time", "datetime", "date_time", "timestamp"])
        parts = [unnamed if whole is None else whole]
    if parts[0] is None:
        raise InputError("no column holds the time")
    return [number for number in parts if number is not None]


def _place_columns(table: TextTable, keys: StationKeys, required: bool) -> list[int]:
    """Both or neither. Named ones need not be here if there is a file of positions."""
    found = []
    for role, projected in _PROJECTED.items():
        if given := keys.columns.get(role):
            found.append(table.require(given[0]) if required else table.find(given[0]))
        else:
            found.append(table.usual([*projected * bool(keys.crs), *_USUAL[role]]))
    if found == [None, None] and all(table.usual(own) is not None for own in _PROJECTED.values()):
        raise ParameterError("crs", "the positions are x and y. Name their system: EPSG:3035.")
    return [] if None in found else [number for number in found if number is not None]


def _places(texts: list[list[str]], keys: StationKeys) -> list[list[float]]:
    x, y = (np.array([cells.coordinate_in(text) for text in own]) for own in texts)
    return in_degrees(x, y, keys.crs).tolist()


def _seconds_of_hours(cell: str) -> int:
    if not 0 < (hours := cells.number_in(cell) or 0) <= 366 * DAY / HOUR:
        raise InputError(f"'{cell}' is no number of hours. Give each sum its length.")
    return max(round(hours * HOUR / MINUTE), 1) * MINUTE


def read_positions(url: str, keys: StationKeys) -> Mapping[str, tuple[float, float]]:
    """By station or, where no column names them, by the row's number."""
    table = find_table(
        url, lambda one: next(iter(_place_columns(one, keys, False)), None), "the longitude"
    )
    station = table.usual([*keys.columns.get("station", ()), *_USUAL["station"], "name"])
    rows = [row for block in table.blocks() for row in block]
    texts = [
        column_of(rows, n).each(str, object).tolist() for n in _place_columns(table, keys, True)
    ]
    names = range(len(rows)) if station is None else column_of(rows, station).each(str, object)
    positions: dict[str, tuple[float, float]] = {}
    for name, (lon, lat) in zip(map(str, names), _places(texts, keys), strict=True):
        if math.dist(positions.setdefault(name, (lon, lat)), (lon, lat)) > 0.001:
            raise InputError(f"the station {name} has several positions. Keep one of them.")
    return positions
