"""Scores at stations: all inputs at the same ones, and gauges on the periods of what they judge."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from reproc.aligning.selecting import Timeline
from reproc.conventions import stations
from reproc.conventions.stations import as_row, from_row, has_stations
from reproc.conventions.timeline import present_of, time_coords
from reproc.conventions.variables import variable
from reproc.errors import InputError, warn
from reproc.stations import matching
from reproc.steps.extract import extract
from reproc.times import format_duration
from reproc.wording import count


def at_shared_stations(sets: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Each as a map of one row. Maps give the pixels that hold the stations."""
    series = {role: from_row(as_row(data)) for role, data in sets.items() if has_stations(data)}
    leader = series.get("reference", next(iter(series.values())))
    names = {role: own["station"].values.astype(str) for role, own in series.items()}
    shared = leader["station"].values.astype(str)
    for own in names.values():
        shared = shared[np.isin(shared, own)]
    if not shared.size:
        raise InputError("The inputs have no station in common. Give them the same names.")
    for role, own in names.items():
        order = np.argsort(own)
        picks = order[own.searchsorted(shared, sorter=order)]
        if not np.array_equal(picks, np.arange(own.size)):
            series[role] = series[role].isel(station=picks)
    if any("valid_share" in own for own in series.values()) and len(series) < len(sets):
        raise InputError("Means over areas cannot be scored against pixels. Extract both alike.")
    leader = series.get("reference", next(iter(series.values())))
    _warn_if_flattered(sets, leader)
    found = {role: series.get(role) or extract(data, at=leader) for role, data in sets.items()}
    if "reference" in series:
        found["reference"] = _on_periods_of(next(iter(found.values())), found["reference"])
    return {role: as_row(data) for role, data in found.items()}


def _warn_if_flattered(sets: Mapping[str, xr.Dataset], reference: xr.Dataset) -> None:
    for role, data in sets.items():
        used = stations.gauges_behind(data)
        if used.size and (own := int(np.isin(stations.fingerprints(reference), used).sum())):
            warn(
                f"The {role} was adjusted to {count(own, 'gauge')} that it is scored at, which "
                "flatters it. Score the result of cross_validate instead."
            )


def _on_periods_of(data: xr.Dataset, reference: xr.Dataset) -> xr.Dataset:
    if "ACRR" not in data or "ACRR" not in reference:
        return reference
    judged, gauges = matching.sums_of(data), matching.sums_of(reference)
    if gauges.longest > judged.longest * 31 / 28:
        raise InputError(
            f"The periods do not match: the gauges' sums cover {format_duration(gauges.longest)}, "
            f"and the input's {format_duration(judged.longest)}. {matching.remedy_for(gauges)}"
        )
    same = np.isin(gauges.ends, judged.ends) & np.isin(gauges.starts, judged.starts)
    if gauges.longest == judged.longest and same.any():
        return reference
    matching.require_nested(gauges, judged, ("gauges", "input"))
    starts, ends = judged.starts, judged.ends
    values = matching.added_up(gauges, starts, ends, judged.values.chunks[0])
    along = time_coords(ends, cadence=ends - starts, present=present_of(data), starts=starts)
    added = xr.Dataset(
        {"ACRR": variable("ACRR", stations.DIMS, values)}, along | stations.stations_of(reference)
    )
    first, stop = ends.searchsorted([gauges.starts[0], gauges.ends[-1]], "right")
    return added.isel(time=slice(first, stop))


def margins(timelines: Mapping[str, Timeline], _: object) -> dict[str, tuple[int, int]]:
    """A sum is scored against all the gauge readings within its period."""
    if has_stations(timelines["reference"].sample) and "ACRR" in timelines["input"].sample:
        return {"reference": (matching.longest_period(timelines["input"]) - 1, 0)}
    return {}
