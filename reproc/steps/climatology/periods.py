"""The calendar of a climatology: its groups, and how much time each should hold."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from reproc.periods.groups import (
    all_cells,
    group_codes,
    leap_day_seconds,
    period_numbers,
    shortest_unit,
)
from reproc.steps.climatology.coverage import Coverage
from reproc.times import DAY, HOUR, to_datetime64

LONGEST = {"year": 366 * DAY, "season": 92 * DAY, "month": 31 * DAY, "hour": HOUR}


@dataclass(frozen=True)
class Periods:
    """The cells of the result, flattened: every combination of the groups that occur."""

    sizes: dict[str, int]
    codes: np.ndarray
    expected: np.ndarray  # seconds; 0 for a combination outside the record
    coords: dict[str, xr.Variable]


def periods_of_record(coverage: Coverage, by: tuple[str, ...], noleap: bool) -> Periods:
    def due(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        spared = noleap and coverage.longest_span <= DAY  # a longer sum lies across the day
        return ends - starts - (leap_day_seconds(starts, ends) if spared else 0)

    if not by:
        moments = np.array([coverage.start, coverage.end, (coverage.start + coverage.end) // 2])
        coords = _period_coords((), to_datetime64(moments))
        return Periods({}, np.zeros(1, np.int64), due(moments[:1], moments[1:2]), coords)
    hours = _whole_periods(coverage, by)
    codes, coords = all_cells(group_codes(hours, by), by)
    sizes = {name: labels.size for name, labels in coords.items()}
    slots = np.searchsorted(codes, group_codes(hours, by))
    moments = _moments(hours + _day_offset(coverage), slots, codes.size)
    coords |= _period_coords(by, moments.reshape(3, *sizes.values()))
    expected = np.bincount(slots, due(hours, hours + HOUR), codes.size)
    if shortest_unit(by) is None:  # hours are not completed
        expected[slots[0]] -= coverage.lead
        expected[slots[-1]] -= coverage.trail
    return Periods(sizes, codes, expected, coords)


def _whole_periods(coverage: Coverage, by: tuple[str, ...]) -> np.ndarray:
    """The start of each hour of the record, completed to whole months, seasons or years."""
    unit = shortest_unit(by)
    margin = LONGEST[unit] if unit else 0
    hours = np.arange(coverage.first // HOUR * HOUR - margin, coverage.last + margin + 1, HOUR)
    if unit is None:
        return hours
    first, last = period_numbers(np.array([coverage.first, coverage.last]), unit)
    numbers = period_numbers(hours, unit)
    return hours[(numbers >= first) & (numbers <= last)]


def _day_offset(coverage: Coverage) -> int:
    """How far the periods lie after midnight because the days summed start at another hour."""
    if coverage.shortest_span == coverage.longest_span == DAY:
        return coverage.start - coverage.first // DAY * DAY
    return coverage.start % DAY if coverage.shortest_span >= 28 * DAY else 0


def _moments(hours: np.ndarray, slots: np.ndarray, cells: int) -> np.ndarray:
    """Each cell's first start, last end, and the middle of one of its occurrences."""
    heads = np.flatnonzero(np.diff(slots, prepend=-1))
    starts, ends = hours[heads], np.append(hours[heads[1:]], hours[-1] + HOUR)
    owners = slots[heads]
    # Occurrences from the first cell's onwards are preferred, so that times rise with the cells.
    cycle = np.roll(np.arange(heads.size), -int(np.argmin(owners)))
    held, first = np.unique(owners, return_index=True)
    last = heads.size - 1 - np.unique(owners[::-1], return_index=True)[1]
    shown = cycle[np.unique(owners[cycle], return_index=True)[1]]
    moments = np.full((3, cells), np.datetime64("NaT", "ns"))
    moments[:, held] = to_datetime64([starts[first], ends[last], (starts + ends)[shown] // 2])
    return moments


def _period_coords(dims: tuple[str, ...], moments: np.ndarray) -> dict[str, xr.Variable]:
    names = {
        "period_start": "start of the first period in the group",
        "period_end": "end of the last period in the group",
        "period_time": "middle of one period in the group",
    }
    return {
        name: xr.Variable(dims, values, {"long_name": text})
        for (name, text), values in zip(names.items(), moments, strict=True)
    }
