"""What each frame of a series stands for, and the summary of that which a state carries."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from reproc.conventions.timeline import cadence_of, periods_of, times_of
from reproc.errors import InputError
from reproc.periods.groups import covered_instants, spans_of
from reproc.times import HOUR, format_instant

COVERAGE_ATTR = "climatology_record"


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
