"""Gauges on the periods of other sums: added up to longer ones, or shared out over shorter ones."""

from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from reproc.aligning.selecting import Timeline
from reproc.conventions.stations import DIMS, as_row, from_row, has_stations
from reproc.conventions.timeline import periods_of, times_of, with_time_axis
from reproc.errors import InputError, ParameterError
from reproc.lazy.mapping import Cutout, Job, map_jobs
from reproc.lazy.tiles import lazy, spans
from reproc.times import DAY, format_duration, format_instant


class Sums(NamedTuple):
    """(time, station), and the period of each time."""

    values: da.Array
    starts: np.ndarray
    ends: np.ndarray

    @property
    def longest(self) -> int:
        return int((self.ends - self.starts).max())


def gauges_in(data: Any, key: str) -> xr.Dataset:
    if not has_stations(data) or "ACRR" not in (own := from_row(as_row(data))):
        raise ParameterError(
            key, "it must be sums at stations, as open_stations and a `stations` input give them."
        )
    return with_time_axis(own)


def sums_of(data: xr.Dataset, values: Any = None) -> Sums:
    """`values` stand in for the data's own ACRR."""
    ends, periods = times_of(data), periods_of(data)
    if not periods.all():
        raise InputError("The sums do not say how long they are. Give them their `start_time`.")
    values = data["ACRR"].transpose(*DIMS).data if values is None else values
    return Sums(lazy(values), ends - periods, ends)


def longest_period(timeline: Timeline) -> int:
    own = periods_of(with_time_axis(timeline.sample)).max()
    return int(max(own, timeline.cadences.max()))


def added_up(parts: Sums, starts: np.ndarray, ends: np.ndarray, chunks: Any) -> da.Array:
    """The sum over each period, where the parts cover all of it and none is missing."""
    first, stop = parts.ends.searchsorted([starts, ends], "right")
    covered = np.r_[0, np.cumsum(parts.ends - parts.starts)]
    whole, jobs = covered[stop] - covered[first] == ends - starts, []
    for own in (slice(*span) for span in spans(chunks)):
        low, high = int(first[own].min()), int(stop[own].max())
        bounds = {"first": first[own] - low, "stop": stop[own] - low, "whole": whole[own]}
        jobs.append(Job([Cutout(parts.values, ((low, high),))], bounds))
    return map_jobs(_add, jobs, (tuple(chunks), parts.values.shape[1:]))[0]


def _add(parts: np.ndarray, *, first: Any, stop: Any, whole: np.ndarray) -> np.ndarray:
    totals = np.full((whole.size, parts.shape[1]), np.nan, np.float32)
    for row in np.flatnonzero(whole):
        totals[row] = parts[first[row] : stop[row]].sum(axis=0, dtype=np.float64)
    return totals


def require_nested(short: Sums, long: Sums, names: tuple[str, str]) -> None:
    """Refuse short sums that overlap, or lie across the border of a long one."""
    if (short.starts[1:] < short.ends[:-1]).any():
        raise InputError(f"The sums of the {names[0]} overlap. Accumulate them without `every`.")
    borders = np.union1d(long.starts, long.ends)
    at = short.ends.searchsorted(borders).clip(max=short.ends.size - 1)
    if (across := at[(short.starts[at] < borders) & (borders < short.ends[at])]).size:
        start, end = int(short.starts[across[0]]), int(short.ends[across[0]])
        raise InputError(
            f"The periods do not match: a sum of the {names[0]} runs from {format_instant(start)} "
            f"to {format_instant(end)}, across the border of one of the {names[1]}. "
            + remedy_for(short if names[0] == "gauges" else long)
        )


def remedy_for(gauges: Sums) -> str:
    start, length = int(gauges.starts[0]), int(gauges.ends[0] - gauges.starts[0])
    offset = start % min(length, DAY)
    window = "month" if length >= 28 * DAY else format_duration(length)
    return (
        f"Accumulate the radar to the gauges' periods, with `window: {window}` and `start_hour: "
        f"{offset // 3600:02}:{offset % 3600 // 60:02}`, or to a multiple of them."
    )
