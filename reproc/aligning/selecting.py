"""Steps that choose, for each frame of their result, one frame of each input or sweep.

The choice is made from the time axes alone, so a campaign makes it once, for the whole record.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise, product
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from reproc.conventions.polar import DIMS, sweeps_of, volume
from reproc.conventions.timeline import (
    periods_of,
    present_of,
    stated_cadence,
    time_coords,
    times_of,
    with_time_axis,
)
from reproc.lazy.mapping import Cutout, Job, map_jobs
from reproc.lazy.tiles import Span, boxes, lazy, spans

NO_FRAME = -1


class Timeline(NamedTuple):
    """The time axis of one series of maps, or of one sweep. Of `sample`, only the form counts."""

    sample: xr.Dataset
    times: np.ndarray
    cadences: np.ndarray  # 0 where none is stated
    present: np.ndarray


class Selection(NamedTuple):
    times: np.ndarray
    cadences: np.ndarray | None  # None leaves each frame its own
    picks: np.ndarray  # (row, time): a frame's number or NO_FRAME; as many rows for each timeline

    def during(self, part: slice) -> "Selection":
        cadences = None if self.cadences is None else self.cadences[part]
        return Selection(self.times[part], cadences, self.picks[:, part])


def timelines_of(data: Any) -> list[Timeline]:
    """One for each sweep of a volume, or for each Dataset of a list."""
    parts = map(with_time_axis, _parts(data))
    return [
        Timeline(part, times_of(part), stated_cadence(part), present_of(part)) for part in parts
    ]


def selected(data: Any, selection: Selection | None) -> Any:
    """`data` in the same form, on the selection's times. Where nothing is picked, it is absent."""
    if selection is None:
        return data
    parts = [
        _on_times(with_time_axis(part), selection, picks)
        for part, picks in zip(_parts(data), selection.picks, strict=True)
    ]
    if isinstance(data, xr.DataTree):
        return volume(parts, data.attrs)
    return parts[0] if isinstance(data, xr.Dataset) else parts


def picked(values: np.ndarray, picks: np.ndarray, otherwise: Any = 0) -> np.ndarray:
    return np.append(values, np.array(otherwise, values.dtype))[picks]


def frames_of_times(own: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Where each of `times` is among `own`, or NO_FRAME."""
    frames = np.searchsorted(own, times)
    return np.where((frames < own.size) & (np.append(own, 0)[frames] == times), frames, NO_FRAME)


def _parts(data: Any) -> list[xr.Dataset]:
    if isinstance(data, xr.DataTree):
        return sweeps_of(data)
    return [data] if isinstance(data, xr.Dataset) else list(data)


def _on_times(data: xr.Dataset, selection: Selection, picks: np.ndarray) -> xr.Dataset:
    times, present = selection.times, present_of(data)
    cadences = (
        picked(stated_cadence(data), picks) if selection.cadences is None else selection.cadences
    )
    starts = times - picked(periods_of(data), picks) if "start_time" in data.coords else None
    along = time_coords(times, cadence=cadences, present=picked(present, picks), starts=starts)
    # An absent frame is nodata already. Taking it often spares the graph a layer.
    same_time = frames_of_times(times_of(data), times)
    picks = np.where((picks < 0) & ~picked(present, same_time), same_time, picks)
    variables = {
        name: frames_from([own], [picks]) if "time" in own.dims else own
        for name, own in data.variables.items()
        if name not in along
    }
    coords = {name: variables.pop(name) for name in data.coords if name in variables}
    return xr.Dataset(variables, {**along, **coords}, data.attrs)


def frames_from(variables: Sequence[xr.Variable], picks: Any) -> xr.Variable:
    """Each frame from the one variable that has a pick for it. Others are nodata, or else 0."""
    picks = np.asarray(picks)
    sources, numbers = picks.argmax(axis=0), picks.max(axis=0)
    dims = ("time", *(dim for dim in variables[0].dims if dim != "time"))
    arrays = [variable.transpose(*dims).data for variable in variables]
    first = arrays[sources[0]] if sources.size else arrays[0]
    if (sources == sources[:1]).all() and np.array_equal(numbers, np.arange(len(first))):
        values = first
    elif len(dims) == 1 and not (isinstance(first, da.Array) and first.dtype.kind in "fiu"):
        starts = np.cumsum([0, *map(len, arrays)])[sources]
        values = _take(np.where(numbers < 0, numbers, starts + numbers), np.concatenate(arrays))
    else:
        chunked = lazy if len(dims) == len(DIMS) else da.asarray
        values = _gathered(list(map(chunked, arrays)), sources, numbers)
    return xr.Variable(dims, values, variables[0].attrs)


def _gathered(arrays: list[da.Array], sources: np.ndarray, numbers: np.ndarray) -> da.Array:
    dtype, space = np.result_type(*(array.dtype for array in arrays)), arrays[0].chunks[1:]
    if not numbers.size:
        return arrays[0][:0]
    arrays = [array.astype(dtype) for array in arrays]
    runs, jobs = list(_runs(arrays, sources, numbers)), []
    for (chunk, own), tile in product(runs, boxes(space)):
        reads = [Cutout(arrays[chunk[0]], (chunk[1], *tile))] if chunk else []
        jobs.append(Job(reads, {"numbers": own, "shape": tuple(b - a for a, b in tile)}))
    chunks = (tuple(own.size for _, own in runs), *space)
    return map_jobs(partial(_select, dtype), jobs, chunks, [dtype])[0]


def _select(dtype: np.dtype, *chunk: Any, numbers: np.ndarray, shape: tuple[int, ...]) -> Any:
    return _take(numbers, *chunk) if chunk else _blank(dtype, (numbers.size, *shape))


def _runs(
    arrays: Sequence[da.Array], sources: np.ndarray, numbers: np.ndarray
) -> Iterator[tuple[tuple[int, Span] | None, np.ndarray]]:
    """The result's chunks. Each takes frames of one chunk, and is no longer than the longest."""
    chunks, within = np.full((2, numbers.size), NO_FRAME)
    for source, array in enumerate(arrays):
        own, starts = (sources == source) & (numbers >= 0), np.cumsum([0, *array.chunks[0]])
        chunks[own] = starts.searchsorted(numbers[own], "right") - 1
        within[own] = numbers[own] - starts[chunks[own]]
    held = np.flatnonzero(numbers >= 0)
    changes = held[1:][(np.diff(sources[held]) != 0) | (np.diff(chunks[held]) != 0)]
    times = [spans(array.chunks[0]) for array in arrays]
    most = max(max(array.chunks[0]) for array in arrays)
    for start, stop in pairwise([0, *changes.tolist(), numbers.size]):
        for first in range(start, stop, most):
            own = within[first : min(first + most, stop)]
            at = first + own.argmax()
            yield ((sources[at], times[sources[at]][chunks[at]]) if own.max() >= 0 else None), own


def _take(numbers: np.ndarray, frames: Any) -> np.ndarray:
    frames = np.asarray(frames)
    if frames.ndim > 1 and not any(frames.strides) and frames.size and np.isnan(frames.flat[0]):
        return _blank(frames.dtype, (numbers.size, *frames.shape[1:]))  # out of a radar's reach
    taken = frames[numbers]
    taken[numbers < 0] = _blank(frames.dtype, ())
    return taken


def _blank(dtype: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
    fill = {"f": np.nan, "M": "NaT", "O": "", "U": ""}.get(dtype.kind, 0)
    return np.broadcast_to(np.array(fill, dtype), shape)
