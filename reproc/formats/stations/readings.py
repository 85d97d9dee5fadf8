"""Gauge readings on their way from any kind of file, and the stations that they belong to."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from reproc.errors import InputError, ParameterError
from reproc.formats.stations.cells import NO_VALUE, number_in
from reproc.formats.stations.keys import StationKeys, zone_of
from reproc.geometry.datums import crs_of, projection
from reproc.times import format_instant, to_datetime64, to_seconds
from reproc.wording import count, some

NO_TIME = np.iinfo(np.int64).min
_SAME_PLACE = 0.001  # degrees


class Readings(NamedTuple):
    """Columns of equal length, and what their file says of them all."""

    stations: np.ndarray  # numbers in the Register
    times: np.ndarray  # in UTC, of whichever part of the period `label` names
    seconds: np.ndarray  # the period's length; 0 where the file does not say
    values: np.ndarray  # in mm, or in mm `per` so many seconds
    label: str
    per: int


@dataclass
class Register:
    """The stations in the order in which they turn up. One that has moved is two."""

    keys: StationKeys
    names: list[str] = field(default_factory=list)
    places: list[tuple[float, float]] = field(default_factory=list)
    remarks: dict[str, None] = field(default_factory=dict)
    _numbers: dict[str, list[int]] = field(default_factory=dict)
    _repeated: set[tuple[int, int]] = field(default_factory=set)

    def remark(self, text: str) -> None:
        self.remarks[text] = None

    def number(self, name: str, place: tuple[float, float] = (math.nan, math.nan)) -> int:
        known = self._numbers.setdefault(name, [])
        for number in known:
            if math.isnan(sum(self.places[number])):
                self.places[number] = place
            if not math.dist(self.places[number], place) > _SAME_PLACE:
                return number
        if known:
            self.remark(f"The station {name} has several positions. Later ones are {name}@2, ….")
        known.append(len(self.names))
        self.names.append(f"{name}@{len(known)}" if known[1:] else name)
        self.places.append(place)
        return known[-1]

    def place(self, positions: Mapping[str, tuple[float, float]]) -> None:
        """Positions from elsewhere win. To a number's leading zeros, producers pay no heed."""
        unpadded = {name.lstrip("0"): own for name, own in positions.items()}
        for n, name in enumerate(self.names):
            self.places[n] = positions.get(name) or unpadded.get(name.lstrip("0"), self.places[n])
        pairs = zip(self.names, self.places, strict=True)
        if lacking := [name for name, place in pairs if math.isnan(sum(place))]:
            self.remark(
                f"{count(len(lacking), 'station')} cannot be found on a map without `positions`: "
                f"{some(lacking, 5)}."
            )

    def in_utc(self, local: np.ndarray, stations: np.ndarray) -> np.ndarray:
        """Times on the clock of `time_zone`. Those that are to be dropped become NO_TIME."""
        summer, winter = (self._localised(local, is_summer) for is_summer in (True, False))
        twice, rule = np.flatnonzero(summer != winter), self.keys.repeated_hour
        if twice.size and rule is None:
            raise ParameterError(
                "repeated_hour",
                f"{format_instant(local[twice[0]])[:-1]} comes twice in {self.keys.time_zone}, as "
                "summer time ends. Say summer_first or winter_first for the rows' order, or drop.",
            )
        for row in twice.tolist():
            is_second = (key := (int(stations[row]), int(local[row]))) in self._repeated
            self._repeated.add(key)
            if rule == "drop" or is_second == (rule == "summer_first"):
                summer[row] = NO_TIME if rule == "drop" else winter[row]
        return summer

    def _localised(self, local: np.ndarray, is_summer: bool) -> np.ndarray:
        def convert(seconds: np.ndarray) -> np.ndarray:
            zone, flags = zone_of(self.keys.time_zone), np.full(seconds.size, is_summer)
            index = pd.DatetimeIndex(to_datetime64(seconds)).tz_localize(zone, flags, "NaT")
            return to_seconds(index.tz_convert(None))

        utc = convert(local)
        skipped = utc == NO_TIME
        utc[skipped] = convert(local[skipped] - 1) + 1  # a sum may end as the clocks jump
        if (never := utc == NO_TIME + 1).any():
            raise ParameterError(
                "time_zone",
                f"{format_instant(local[never][0])[:-1]} does not exist in {self.keys.time_zone}. "
                "If the gauge ignores summer time, give its offset, such as +01:00.",
            )
        return utc

    def amount_in(self, cell: str, scale: float) -> float:
        """A cell in mm. What is missing is NaN, never 0."""
        value = number_in(cell)
        for codes, meaning in (self.keys.trace, 0.0), (self.keys.missing or (), math.nan):
            if cell in codes or (value is not None and value in map(number_in, codes)):
                return meaning
        if value is None and cell.casefold() not in NO_VALUE:
            raise ParameterError(
                "missing",
                f"'{cell}' is no amount of rain. List it under `missing` or `trace` or, if this "
                "column holds no rain, name the one that does under `columns`.",
            )
        return math.nan if value is None else self._plausible(value, value * scale)

    def amounts(self, values: np.ndarray, scale: float) -> np.ndarray:
        """The same for numbers."""
        amounts = np.asarray(values, np.float64) * scale
        codes = [number_in(code) for code in (*self.keys.trace, *(self.keys.missing or ()))]
        odd = (values < 0) | (amounts > 900) | np.isin(values, [c for c in codes if c is not None])
        for value in np.unique(values[odd]):
            amounts[values == value] = self.amount_in(str(value), scale)
        return amounts

    def _plausible(self, value: float, amount: float) -> float:
        if value < 0:
            self.remark(
                "Negative amounts count as missing. Confirm such codes with `missing`, or list "
                "those that stand for too little rain to measure under `trace`."
            )
            return math.nan
        is_code = set(f"{value:.10g}") <= set("9.") or value in (32767, 65535) or value > 1e6
        if is_code and amount > 900 and (self.keys.missing is None or value > 1e6):
            raise ParameterError(
                "missing", f"{value:g} looks like a code. List it here, or write [] if it is rain."
            )
        return amount


def in_degrees(x: np.ndarray, y: np.ndarray, crs: str | None) -> np.ndarray:
    """(station, 2): longitudes and latitudes in WGS 84."""
    if crs is not None:
        own = crs_of(crs)
        metres = 1 if own.is_geographic else own.axis_info[0].unit_conversion_factor
        lon, lat = projection(crs)(x * metres, y * metres, inverse=True) if x.size else (x, y)
        if np.isinf(lon).any():
            raise InputError(f"some positions lie outside {crs}. Check `crs`, and x against y.")
        return np.column_stack([lon, lat])
    if (abs(x) > 360).any() or (abs(y) > 90).any():
        raise ParameterError("crs", "the positions are not in degrees. Name their system.")
    return np.column_stack([x, y])
