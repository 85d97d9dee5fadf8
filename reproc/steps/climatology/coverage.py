"""What each frame of a series stands for, and how much time each group should hold."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from reproc.conventions.groups import (
    all_cells,
    covered_instants,
    group_codes,
    leap_day_seconds,
    period_numbers,
    shortest_unit,
    spans_of,
)
from reproc.conventions.timeline import cadence_of, periods_of, times_of
from reproc.errors import InputError
from reproc.times import DAY, HOUR, format_instant, to_datetime64

COVERAGE_ATTR = "climatology_record"
LONGEST = {"year": 366 * DAY, "season": 92 * DAY, "month": 31 * DAY, "hour": HOUR}


class FrameWeights(NamedTuple):
    """One value for each frame, in seconds."""

    times: np.ndarray
    instants: np.ndarray  # what decides its group
    spans: np.ndarray  # the time that it makes available; 0 if unknown
    periods: np.ndarray  # the length of a sum; 0 for a snapshot
    weights: np.ndarray  # in means, frequencies and quantiles


def frames_of(data: xr.Dataset, quantity: str) -> FrameWeights:
    times, instants = times_of(data), covered_instants(data)
    if quantity != "ACRR" and "start_time" not in data.coords:
        # Snapshots weigh by time, or a change of cadence would favour the denser years.
        cadence = cadence_of(data)
        return FrameWeights(times, instants, cadence, np.zeros_like(times), np.maximum(cadence, 1))
    spans = spans_of(data)
    weights = np.maximum(spans, 1) if quantity == "RATE" else np.ones_like(times)
    return FrameWeights(times, instants, spans, periods_of(data), weights)


@dataclass(frozen=True)
class Coverage:
    """A stretch of a series. Times are in seconds."""

    quantity: str
    described: dict[str, str]  # the quantity's CF attributes
    start: int  # the stretch is (start, end]
    end: int
    first: int  # the instants that decide the first and last group
    last: int
    shortest_span: int
    longest_span: int
    shortest_sum: int
    longest_sum: int
    overlapping: bool
    weight: int  # of all frames
    unit: int  # divides every frame's weight
    lead: int = 0  # the part of the first hour that lies before the stretch
    trail: int = 0  # and of the last hour, after it

    @classmethod
    def of_frames(cls, frames: FrameWeights, field: xr.DataArray) -> "Coverage":
        names = ("long_name", "units", "standard_name")
        return cls(
            quantity=str(field.name),
            described={name: str(field.attrs[name]) for name in names if name in field.attrs},
            start=int(frames.times[0] - frames.spans[0]),
            end=int(frames.times[-1]),
            first=int(frames.instants.min()),
            last=int(frames.instants.max()),
            shortest_span=int(frames.spans.min()),
            longest_span=int(frames.spans.max()),
            shortest_sum=int(frames.periods.min()),
            longest_sum=int(frames.periods.max()),
            overlapping=bool(
                (frames.periods > frames.spans).any()
                or ((frames.times - frames.periods)[1:] < frames.times[:-1]).any()
            ),
            weight=int(frames.weights.sum()),
            unit=int(np.gcd.reduce(frames.weights)),
            lead=_whole_spans(frames.instants[0] % HOUR, frames.spans[0]),
            trail=_whole_spans(HOUR - 1 - frames.instants[-1] % HOUR, frames.spans[-1]),
        )

    @classmethod
    def of_state(cls, state: xr.Dataset) -> "Coverage":
        return cls(**json.loads(state.attrs[COVERAGE_ATTR]))

    def as_attrs(self) -> dict[str, str]:
        return {COVERAGE_ATTR: json.dumps(asdict(self))}

    def then(self, later: "Coverage") -> "Coverage":
        if later.first <= self.last:
            raise InputError(
                f"The stretch from {format_instant(later.start)} repeats time or is out of order. "
                "Give each frame once, in the order of time."
            )
        return Coverage(
            self.quantity,
            self.described,
            self.start,
            later.end,
            self.first,
            later.last,
            min(self.shortest_span, later.shortest_span),
            max(self.longest_span, later.longest_span),
            min(self.shortest_sum, later.shortest_sum),
            max(self.longest_sum, later.longest_sum),
            self.overlapping or later.overlapping or later.overlaps(self),
            self.weight + later.weight,
            math.gcd(self.unit, later.unit),
            self.lead,
            later.trail,
        )

    def overlaps(self, earlier: "Coverage") -> bool:
        return self.longest_sum > 0 and self.start < earlier.end


def _whole_spans(seconds: int, span: int) -> int:
    return int(seconds // span * span) if span else 0


def joined(coverages: Sequence[Coverage]) -> Coverage:
    whole = coverages[0]
    for coverage in coverages[1:]:
        whole = whole.then(coverage)
    return whole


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
