"""`composite`: one map from the products of several radars."""

import json
from collections.abc import Mapping, Sequence
from functools import partial, reduce
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from reproc.algorithms.mosaic import challenge
from reproc.aligning.cycles import common_cycle
from reproc.aligning.selecting import (
    NO_FRAME,
    Selection,
    Timeline,
    frames_of_times,
    picked,
    selected,
    timelines_of,
)
from reproc.conventions.cartesian import DIMS, grid_coords, grid_of
from reproc.conventions.timeline import nominal_times, periods_of, present_of, time_coords
from reproc.conventions.variables import (
    COMPANIONS,
    SITES,
    agreed,
    how_attrs,
    how_of,
    quantities_of,
    shared_attrs,
    shared_product,
)
from reproc.errors import InputError, ParameterError, choose, warn
from reproc.gridding.resampling import gridded
from reproc.kinds.step import SelectingStep
from reproc.lazy.mapping import map_tiles
from reproc.lazy.tiles import is_nodata_block, lazy, shared_times
from reproc.odim.source import format_source, parse_source
from reproc.times import format_instant

# What each method needs of every radar, and ODIM's name for it.
_METHODS = {
    "nearest": ("distance", "NEAREST"),
    "maximum": (None, "MAXIMUM"),
    "quality": ("QIND", "QMAXIMUM"),
}


class _Radar(NamedTuple):
    name: str
    data: xr.Dataset


def composite(
    data: Sequence[xr.Dataset], *, method: Literal["nearest", "maximum", "quality"] = "nearest"
) -> xr.Dataset:
    """The products of several radars, all on one grid, merged on the union of their times.

    Among the radars that have data at a pixel, `nearest` takes the closest, `maximum` the highest
    value and `quality` the highest QIND; a tie goes to the closest. Undetect is data. `distance`
    and QIND are those of the radar that gave the first field. The coordinate `nodes` names the
    radars of each time.

    A scan stands for the time since its radar's previous one. Where the radars' cycles differ, it
    is used in every frame within that time, and `cadence` is the time from frame to frame.
    """
    rule = _check(method)
    parts = [gridded(part) for part in (data if isinstance(data, list | tuple) else [data])]
    if not parts:
        raise InputError("There is no radar to composite. Give a list of their products.")
    return _combine(parts, _select(timelines_of(parts), rule), rule)


def _select(timelines: Sequence[Timeline], _: str) -> Selection:
    _require_one_grid([timeline.sample for timeline in timelines])
    if any(not np.array_equal(timelines[0].times, timeline.times) for timeline in timelines):
        timelines = [timeline._replace(times=_nominal(timeline)) for timeline in timelines]
    are_sums = any("start_time" in one.sample.coords or "ACRR" in one.sample for one in timelines)
    selection = _at_their_ends(timelines) if are_sums else common_cycle(timelines)
    used = selection.picks >= 0
    if used.any(axis=1).sum() > 1 and used.sum(axis=0).max() == 1:
        warn("The radars have no time in common, so each frame of the composite shows only one.")
    return selection


def _nominal(timeline: Timeline) -> np.ndarray:
    return nominal_times(xr.Dataset(coords=time_coords(timeline.times, cadence=timeline.cadences)))


def _at_their_ends(timelines: Sequence[Timeline]) -> Selection:
    """Sums go together only if they end together. One missing sum tells the period of a gap."""
    times = reduce(np.union1d, [timeline.times for timeline in timelines])
    frames = np.array([frames_of_times(timeline.times, times) for timeline in timelines])
    held = np.array(
        [picked(timeline.present, own) for timeline, own in zip(timelines, frames, strict=True)]
    )
    first = np.arange(len(timelines))[:, None] == (frames >= 0).argmax(axis=0)
    return Selection(times, None, np.where(held | (first & ~held.any(axis=0)), frames, NO_FRAME))


def _combine(data: Sequence[xr.Dataset], selection: Selection, rule: str) -> xr.Dataset:
    data, times = selected(data, selection), selection.times
    # By name, so that the order given changes nothing.
    radars = sorted(map(_Radar, _names(data), data), key=lambda radar: radar.name)
    fields = _fields(radars, rule)
    companions = [name for name in COMPANIONS if any(name in radar.data for radar in radars)]
    names = [*fields, *(name for name in companions if name not in fields)]
    held = [[name for name in names if name in radar.data] for radar in radars]
    inputs = [
        lazy(radar.data[name].transpose(*DIMS).data).astype(np.float32)
        for radar, own in zip(radars, held, strict=True)
        for name in own
    ]
    chunks = (shared_times(inputs, times.size, times.size), *inputs[0].chunks[1:])
    kernel = partial(_merge, rule, fields, names, held)
    arrays = map_tiles(kernel, inputs, [np.float32] * len(names), chunks=chunks)
    variables = {
        name: xr.Variable(
            DIMS, array, shared_attrs([r.data[name] for r in radars if name in r.data])
        )
        for name, array in zip(names, arrays, strict=True)
    }
    coords = {**_time_coords(times, radars), **grid_coords(grid_of(radars[0].data))}
    return xr.Dataset(variables, coords, _attrs(radars, rule))


def _check(method: str) -> str:
    return choose("method", method, _METHODS)


def _names(parts: Sequence[xr.Dataset]) -> list[str]:
    return [str(part.attrs.get("source_id") or f"radar{n + 1}") for n, part in enumerate(parts)]


def _require_one_grid(parts: Sequence[xr.Dataset]) -> None:
    if any("azimuth" in part.dims for part in parts):
        raise InputError("The input must be on a map grid. Polar data go through ppi first.")
    names = _names(parts)
    grid = grid_of(parts[0])
    for name, part in zip(names, parts, strict=True):
        if not grid.same_as(grid_of(part)):
            raise InputError(
                f"The radars are on different grids: {names[0]} has {grid}; {name} has "
                f"{grid_of(part)}. Give the step before this one a `grid` for all of them: "
                "the list of their volumes, or in a campaign the name of their input."
            )


def _fields(radars: Sequence[_Radar], method: str) -> list[str]:
    held = [[q for q in quantities_of(r.data) if "x" in r.data[q].dims] for r in radars]
    needed = _METHODS[method][0]
    for radar, own in zip(radars, held, strict=True):
        if set(own) != set(held[0]):
            raise InputError(
                f"{radars[0].name} gives {', '.join(held[0])}, but {radar.name} gives "
                f"{', '.join(own)}. Select the same quantities for all radars."
            )
        if needed and needed not in radar.data:
            source = "ppi" if needed == "distance" else "correct_attenuation"
            raise ParameterError(
                "method",
                f"{method} needs {needed}, which {radar.name} lacks. "
                f"Get it from {source}, or use maximum.",
            )
    return held[0]


def _merge(
    method: str,
    fields: Sequence[str],
    names: Sequence[str],
    held: Sequence[Sequence[str]],
    *blocks: np.ndarray,
) -> Any:
    remaining = iter(blocks)
    radars = [{name: next(remaining) for name in own} for own in held]
    results = {name: np.full(blocks[0].shape, np.nan, np.float32) for name in names}
    for field in fields:
        followers = names[len(fields) :] if field == fields[0] else ()
        covering = [radar for radar in radars if not is_nodata_block(radar[field])]
        for time in range(len(blocks[0])):
            frames = [{k: np.ravel(v[time]) for k, v in radar.items()} for radar in covering]
            out = {name: results[name][time].reshape(-1) for name in (field, *followers)}
            _choose(method, field, frames, out)
    return tuple(results.values()) if len(names) > 1 else results[names[0]]


def _choose(
    method: str,
    field: str,
    radars: Sequence[Mapping[str, np.ndarray]],
    out: Mapping[str, np.ndarray],
) -> None:
    unknown, best, nearest = np.full((3, out[field].size), np.nan, np.float32)
    decisive = {"maximum": field, "quality": "QIND"}.get(method, "")
    for radar in radars:
        merit, distance = radar.get(decisive, unknown), radar.get("distance", unknown)
        wins = challenge(radar[field], merit, distance, best, nearest, out[field])
        for name in out.keys() - {field}:
            np.copyto(out[name], radar.get(name, unknown), where=wins)


def _time_coords(times: np.ndarray, radars: Sequence[_Radar]) -> dict[str, xr.Variable]:
    present = np.stack([present_of(radar.data) for radar in radars], axis=1)
    stated = np.stack([radar.data["cadence"].values for radar in radars], axis=1)
    cadences = np.where(stated > 0, stated, np.inf)
    cadence = np.nan_to_num(cadences.min(axis=1), posinf=0)
    starts = _starts(times, radars, present)
    names = np.array([radar.name for radar in radars])
    nodes = np.array([_listed(names[row]) for row in present], object)
    return {
        **time_coords(times, cadence=cadence, present=present.any(axis=1), starts=starts),
        "nodes": xr.Variable("time", nodes, {"long_name": "radars with data"}),
    }


def _starts(times: np.ndarray, radars: Sequence[_Radar], present: np.ndarray) -> Any:
    """Where the sums begin, if these are sums."""
    if not any("start_time" in radar.data.coords for radar in radars):
        return None
    periods = np.stack([periods_of(radar.data) for radar in radars], axis=1)
    longest = np.where(present.any(axis=1), (periods * present).max(axis=1), periods.max(axis=1))
    if (mixed := (present & (periods != longest[:, None])).any(axis=1)).any():
        raise InputError(
            f"At {format_instant(times[mixed][0])} the radars' sums cover different periods. "
            "Accumulate all of them over the same window first."
        )
    return times - longest


def _listed(names: Any) -> str:
    return ", ".join(f"'{name}'" for name in dict.fromkeys(names))


def _attrs(radars: Sequence[_Radar], method: str) -> dict[str, Any]:
    attrs = [radar.data.attrs for radar in radars]
    sources = agreed([dict(parse_source(own.get("source", ""))) for own in attrs])
    producer = [(key, sources[key]) for key in ("ORG", "CTY") if key in sources]
    how = {"nodes": _listed(radar.name for radar in radars), "camethod": _METHODS[method][1]}
    sites = {k: v for own in attrs for k, v in json.loads(own.get(SITES, "{}")).items()}
    return {
        **({SITES: json.dumps(sites)} if sites else {}),
        "source": format_source([*producer, ("CMT", "composite")]),
        "source_id": "composite",
        "object": "COMP",
        **shared_product([radar.data for radar in radars]),
        **how_attrs(agreed([how_of(radar.data) for radar in radars]) | how),
    }


STEP = SelectingStep(composite, _check, several="radars", select=_select, combine=_combine)
