"""The lazy data of one batch. Each step is called once, however many results need it."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from reproc.aligning.selecting import NO_FRAME, Selection
from reproc.campaign.plan.nodes import Call, Data, Link, Node, groups_of, upstream
from reproc.campaign.plan.stamps import digest, stamps_of
from reproc.conventions.timeline import times_of
from reproc.errors import ReprocError
from reproc.kinds.step import SelectingStep


class LazyBatch:
    def __init__(self, wanted: Iterable[tuple[Node, slice]]) -> None:
        self._parts: dict[Node, slice] = {}
        self._made: dict[Any, Data] = {}
        for node, part in wanted:
            self._include(node, part)
        for node in upstream(self._parts, lambda node: node.read is not None):
            if node.read is None and node in self._parts:
                for source, part in input_parts(node, self._parts[node]):
                    self._include(source, part)

    def get(self, node: Node, part: slice) -> Data:
        if node.read:  # read exactly: cutting it afterwards would cost accumulate its fast path
            key = node, part.start, part.stop
            if key not in self._made:
                self._made[key] = node.read(part)
            return self._made[key]
        whole = self._parts[node]
        if node not in self._made:
            self._made[node] = self._make(node, whole)
        return _cut(self._made[node], part.start - whole.start, part.stop - whole.start)

    def inputs(self, node: Node, part: slice) -> list[Data]:
        """What these frames of `node` are made from, link by link."""
        return [self.get(*pair) for pair in input_parts(node, part)]

    def measured(self) -> Iterator[tuple[Node, slice, Data]]:
        """What has been made of the steps whose measures the run records."""
        for node, part in self._parts.items():
            if node in self._made and node.call and node.call.step.measures:
                yield node, part, self._made[node]

    def _include(self, node: Node, part: slice) -> None:
        known = self._parts.get(node, part)
        self._parts[node] = slice(min(known.start, part.start), max(known.stop, part.stop))

    def _make(self, node: Node, part: slice) -> Data:
        if not node.skipped:
            return self._result(node, part)
        return around_failures(node, part, lambda own: self._result(node, own))

    def _result(self, node: Node, part: slice) -> Data:
        assert node.call is not None
        result = apply(node.call, self.inputs(node, part), _selection(node, part))
        times, wanted = _times(result), node.times[part]
        first = int(np.searchsorted(times, wanted[0]))
        if not np.array_equal(times[first : first + wanted.size], wanted):
            raise ReprocError(f"Step '{node.name}' gave other times than it announced.")
        return _cut(result, first, first + wanted.size)


def load(node: Node, part: slice) -> Data:
    """Any frames of a node whose stored inputs are complete."""
    part = slice(*part.indices(node.times.size)[:2])
    return LazyBatch([(node, part)]).get(node, part)


def apply(call: Call, inputs: list[Data], selection: Selection | None = None) -> Any:
    """The step's result; of a reduction, its state. `selection` counts frames as in `inputs`."""
    step, pairs = call.step, list(zip((link.role for link in call.links), inputs, strict=True))
    given = [data for role, data in pairs if role == "input"]
    others = {role: data for role, data in pairs if role != "input"}
    first: Any = given if step.several in ("radars", "parts") else given[0]
    if names := call.compared:
        first = dict(zip(names, given, strict=True))
    with call.blaming():
        if reducer := call.reducer:
            return reducer.partial(first, **others)
        if selection and isinstance(step, SelectingStep):
            data = {key: value for key, value in call.keywords.items() if key in step.data_keys}
            return step.combine(first, selection, call.parameters, **data, **others)
        return step.function(first, **call.keywords, **others)


def input_parts(node: Node, part: slice) -> list[tuple[Node, slice]]:
    return [(link.node, _input_part(node, link, part)) for link in node.links]


def _input_part(node: Node, link: Link, part: slice) -> slice:
    """Never empty: a step gets the nearest frame, and finds that it is of no use."""
    first, stop = link.around(node.schedule, [part.start, part.stop - 1])
    start, end = int(first[0]), int(stop[1])
    if link.node.summary:
        return slice(0, link.node.times.size)
    if link.picks is not None:
        picks = link.picks[:, part]
        if (used := picks[picks >= 0]).size:
            return slice(int(used.min()), int(used.max()) + 1)
        end = start
    elif node.call and node.call.has_windows:
        # A window without frames needs one beyond it, and so does one whose last frame is early.
        is_early = link.node.times[max(end - 1, 0)] < node.schedule.until[part.stop - 1]
        start, end = start - int(first[0] == stop[0]), end + int(first[1] == stop[1] or is_early)
    size = link.node.times.size
    start = min(max(start, 0), size - 1)
    return slice(start, min(max(end, start + 1), size))


def _selection(node: Node, part: slice) -> Selection | None:
    """With the frames counted from the first that each input brings."""
    if node.selection is None:
        return None
    picks = [
        np.maximum(link.picks[:, part] - _input_part(node, link, part).start, NO_FRAME)
        for link in node.links
        if link.picks is not None
    ]
    return node.selection.during(part)._replace(picks=np.concatenate(picks))


def _times(data: Data) -> np.ndarray:
    return times_of(next(iter(groups_of(data).values())))


def _cut(data: Data, start: int, stop: int) -> Data:
    return data if (start, stop) == (0, _times(data).size) else data.isel(time=slice(start, stop))


def without(node: Node, times: Collection[int]) -> Node:
    """These frames get other stamps, so the next run finds them due, and all that follows."""
    if not (failed := np.isin(node.times, list(times))).any():
        return node
    stamps = np.where(failed, stamps_of(digest("skipped"), node.stamps), node.stamps)
    former = None if node.former is None else np.where(failed, stamps, node.former)
    skipped = tuple(node.times[failed].tolist())
    return replace(
        node, stamps=stamps, former=former, present=node.present & ~failed, skipped=skipped
    )


def around_failures(node: Node, part: slice, make: Callable[[slice], Data]) -> Data:
    """`make` is asked for each run of sound frames alone, so no task touches a failed one."""
    failed = np.isin(node.times[part], node.skipped)
    borders = [0, *(np.flatnonzero(np.diff(failed)) + 1).tolist(), failed.size]
    pieces = []
    for start, stop in pairwise(borders):
        piece = make(slice(part.start + start, part.start + stop))
        pieces.append(_by_group(_absent, piece) if failed[start] else piece)
    return _by_group(_in_a_row, *pieces)


def _by_group(function: Callable[..., xr.Dataset], *data: Data) -> Data:
    if isinstance(data[0], xr.Dataset):
        return function(*data)
    sweeps = {
        name: function(*(tree[name].to_dataset() for tree in data)) for name in data[0].children
    }
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=data[0].attrs), **sweeps})


def _absent(data: xr.Dataset) -> xr.Dataset:
    blank = {
        name: own.copy(data=da.full(own.shape, _fill(own), own.dtype, chunks=own.chunks or -1))
        for name, own in data.items()
        if "time" in own.dims and (own.ndim > 1 or own.chunks)
    }
    return data.assign(blank).assign_coords(present=data["present"].variable & False)


def _fill(values: xr.DataArray) -> float:
    return np.nan if values.dtype == np.float32 else 0


def _in_a_row(*pieces: xr.Dataset) -> xr.Dataset:
    return xr.concat(
        pieces, "time", data_vars="minimal", coords="minimal", compat="override", join="override"
    )
