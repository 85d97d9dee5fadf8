"""From readings in any order to one table of times and stations, in little memory.

Readings are sorted into files by stretch of time. Each stretch is then laid out on its own.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from reproc.errors import InputError, ParameterError
from reproc.formats.stations.keys import zone_of
from reproc.formats.stations.readings import NO_TIME, Readings, Register
from reproc.times import DAY, format_duration, format_instant, to_datetime64, to_seconds
from reproc.wording import count

_READING = np.dtype([("time", "i8"), ("station", "i4"), ("seconds", "i4"), ("value", "f4")])
_STRETCH = 8 * DAY
_MOST_TIMES = 30_000_000
_TELLING = 12  # values, from which a station shows its own cycle


@dataclass
class Periods:
    """The time axis, gaps included."""

    starts: np.ndarray
    ends: np.ndarray
    rows: np.ndarray  # where each time that has readings lies on it


class Gathering:
    def __init__(self, folder: Path, register: Register) -> None:
        self._folder, self._register, self._keys = folder, register, register.keys
        self._kinds: set[tuple[str, int]] = set()
        self._stretches: set[int] = set()
        self.label, self._per = "end", 0

    def add(self, readings: Readings) -> None:
        self._kinds.add((readings.label, readings.per))
        if len(self._kinds) > 1:
            raise InputError("it labels its sums otherwise than the files before. Open it alone.")
        self.label, self._per = readings.label, readings.per
        packed = np.empty(readings.times.size, _READING)
        packed["time"], packed["station"] = readings.times, readings.stations
        packed["seconds"], packed["value"] = readings.seconds, readings.values
        packed = packed[self._are_wanted(packed)]
        packed = packed[np.argsort(packed["time"] // _STRETCH, kind="stable")]
        numbers, firsts = np.unique(packed["time"] // _STRETCH, return_index=True)
        for number, own in zip(numbers.tolist(), np.split(packed, firsts[1:]), strict=False):
            self._stretches.add(number)
            with (self._folder / str(number)).open("ab") as file:
                own.tofile(file)

    def _are_wanted(self, packed: np.ndarray) -> np.ndarray:
        wanted, length = packed["time"] != NO_TIME, self._keys.sum_over
        if isinstance(length, int) and (others := ~np.isin(packed["seconds"], (0, length))).any():
            self._register.remark(f"Sums that are not {format_duration(length)} long are left out.")
            return wanted & ~others
        return wanted

    def _each(self) -> Iterator[np.ndarray]:
        return (np.fromfile(self._folder / str(n), _READING) for n in sorted(self._stretches))

    def periods(self) -> Periods:
        if not self._stretches:
            raise InputError("the gauge files hold no reading. Check them, and `sum_over`.")
        labels, stated = np.concatenate([_stated(own) for own in self._each()], axis=1)
        length = self._keys.sum_over or (0 if stated.all() else self._cycle())
        if isinstance(length, str):
            starts, ends = self._moved(labels, pd.DateOffset(months=1))
        elif length and length % DAY == 0 and self._keys.time_zone:
            starts, ends = self._moved(labels, pd.DateOffset(days=length // DAY))
        else:
            seconds = np.where(stated > 0, stated, length)
            ends = labels + {"start": seconds, "middle": seconds // 2, "end": 0}[self.label]
            starts = ends - seconds
        _require_apart(starts, ends)
        return _with_gaps(starts, ends)

    def _moved(self, labels: np.ndarray, length: pd.DateOffset) -> tuple[np.ndarray, np.ndarray]:
        """By the calendar and the local clock, so that a day may have 23 or 25 hours."""
        if self.label == "middle":
            raise ParameterError("label", "months and local days need their start or their end.")
        zone = zone_of(self._keys.time_zone)
        local = pd.DatetimeIndex(to_datetime64(labels), tz="UTC").tz_convert(zone)
        other = local + length if self.label == "start" else local - length
        seconds = to_seconds(other.tz_convert(None))
        return (labels, seconds) if self.label == "start" else (seconds, labels)

    def _cycle(self) -> int:
        """The time from one reading to the next, if the stations agree on it."""
        size = len(self._register.names)
        last, shortest = np.full(size, NO_TIME), np.full(size, np.iinfo(np.int64).max)
        steps, readings = Counter[int](), np.zeros(size, np.int64)
        for own in self._each():
            own = own[~np.isnan(own["value"])] if self._is_wide(own) else own
            own = own[np.lexsort((own["time"], own["station"]))]
            stations, times = own["station"], own["time"]
            before = np.where(np.diff(stations, prepend=-1) > 0, last[stations], np.roll(times, 1))
            follows = (before != NO_TIME) & (before != times)
            gaps, last[stations] = (times - before)[follows], times
            np.minimum.at(shortest, stations[follows], gaps)
            readings += np.bincount(stations, minlength=size)
            steps.update(dict(zip(*np.unique(gaps, return_counts=True), strict=True)))
        usual, often = steps.most_common(1)[0] if steps else (0, 0)
        cycles = shortest[readings >= _TELLING]
        slack = usual // 24 if self._keys.time_zone else 0  # a local day may lack an hour
        if often <= steps.total() / 2 or (abs(cycles - usual) > slack).any() or usual > 27 * DAY:
            raise ParameterError(
                "sum_over",
                "the times do not show how long each sum is, or the stations differ in that. Give "
                "the length, such as 1h or month, and open stations of another length apart.",
            )
        return int(usual)

    @staticmethod
    def _is_wide(own: np.ndarray) -> bool:
        """Then a station with a longer cycle has empty cells, where else it would have no rows."""
        return np.unique(own["time"]).size * np.unique(own["station"]).size == own.size

    def write(self, periods: Periods, file: IO[bytes]) -> None:
        """(time, station) as float32, in mm."""
        size, done, row = len(self._register.names), 0, 0
        repeats, conflicts, first = 0, 0, ""
        for own in self._each():
            times, which = np.unique(own["time"], return_inverse=True)
            low, high = np.full((2, times.size, size), np.nan, np.float32)
            np.fmin.at(low, (which, own["station"]), own["value"])
            np.fmax.at(high, (which, own["station"]), own["value"])
            repeats += int((~np.isnan(own["value"])).sum() - (~np.isnan(low)).sum())
            rows, differ = periods.rows[done : done + times.size], np.argwhere(low < high)
            if differ.size and not first:
                end = format_instant(periods.ends[rows[differ[0, 0]]])
                first = f"{self._register.names[differ[0, 1]]} at {end}"
            low[low < high], conflicts = np.nan, conflicts + len(differ)
            if self._per:
                low *= ((periods.ends - periods.starts)[rows, None] / self._per).astype(np.float32)
            for at, values in zip(rows.tolist(), low, strict=True):
                file.writelines([np.full(size, np.nan, np.float32).tobytes()] * (at - row))
                file.write(values.tobytes())
                row = at + 1
            done += times.size
        if repeats:
            differing = f" {conflicts:,} differ and count as missing, such as {first}." * bool(
                first
            )
            self._register.remark(f"{count(repeats, 'duplicate')} in the gauge files.{differing}")


def _stated(readings: np.ndarray) -> np.ndarray:
    """The distinct times, and the length that the files state for each."""
    times, firsts, which = np.unique(readings["time"], return_index=True, return_inverse=True)
    seconds = readings["seconds"][firsts]
    if (odd := np.flatnonzero(seconds[which] != readings["seconds"])).size or (seconds < 0).any():
        raise ParameterError(
            "sum_over",
            f"the sums at {format_instant(times[which[odd[0] if odd.size else seconds.argmin()]])} "
            "differ in length, or end before they start. Choose one length, such as 1h.",
        )
    return np.array([times, seconds])


def _require_apart(starts: np.ndarray, ends: np.ndarray) -> None:
    if (at := np.flatnonzero(starts[1:] < ends[:-1])).size:
        first, second = (format_instant(ends[at[0] + n]) for n in (0, 1))
        raise ParameterError(
            "sum_over",
            f"the sums that end at {first} and at {second} overlap. Check their length, and open "
            "stations that are read at other times as an input of their own.",
        )


def _with_gaps(starts: np.ndarray, ends: np.ndarray) -> Periods:
    """A gap gets periods like the one before it, if they fill it."""
    lengths, gaps = ends - starts, np.append(starts[1:] - ends[:-1], 0)
    counts = 1 + np.where(gaps % lengths == 0, gaps // lengths, 0) * (lengths < 28 * DAY)
    if counts.sum() > _MOST_TIMES:
        first, last = format_instant(ends[0]), format_instant(ends[-1])
        raise InputError(f"the readings run from {first} to {last}. Is one of the dates mistyped?")
    rows, steps = np.cumsum(counts) - counts, np.repeat(lengths, counts)
    filled = np.repeat(ends, counts) + (np.arange(counts.sum()) - np.repeat(rows, counts)) * steps
    return Periods(filled - steps, filled, rows)
