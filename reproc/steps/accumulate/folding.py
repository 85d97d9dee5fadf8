"""Cutting an accumulation into parts for the fold, and making longer windows of stored states."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise, product
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from reproc.algorithms.rain import moving_total
from reproc.conventions.cartesian import DIMS
from reproc.conventions.timeline import periods_of, time_coords, times_of
from reproc.lazy.folding import Cutout, Fetch, Fold, Job, Part, fold, fold_states
from reproc.lazy.tiles import boxes, spans
from reproc.periods.windows import Windows
from reproc.steps.accumulate import state
from reproc.steps.accumulate.state import DTYPES, Finish, Run, Summation
from reproc.steps.accumulate.weights import Cells
from reproc.store.blocks import blocks_behind

_PACKED_BLOCKS = 24  # per task; they are inflated one by one
_PLAIN_BLOCKS = 4  # per task; they are all in memory
_BAND_PIXELS = 2_200_000
_CHUNK_PIXELS = 4_000_000
_MOVING_VALUES = 8_000_000  # per variable and task


def rain_of_frames(arrays: Sequence[da.Array], cells: Cells, finish: Finish) -> dict[str, da.Array]:
    """ACRR and its companions, from the values and, if any, the distances."""
    source = _source(arrays)
    how = _of_frames(source, finish.summation, finish.during)
    if isinstance(source, _Packed):
        how = how._replace(shortcut=partial(_without_state, finish))
    fields = fold(how, *_plan(source, cells), list(finish.dtypes.values()))
    return dict(zip(finish.dtypes, fields, strict=True))


def states_of_frames(
    arrays: Sequence[da.Array], cells: Cells, summation: Summation
) -> dict[str, Any]:
    """The variables of the windows' states, to be stored or regrouped."""
    source = _source(arrays)
    how = _of_frames(source, summation, _settling(summation))
    fields = fold(how, *_plan(source, cells), _dtypes(summation))
    return {name: (DIMS, values) for name, values in zip(summation.names, fields, strict=True)}


def rain_of_states(states: xr.Dataset, finish: Finish) -> dict[str, da.Array]:
    """ACRR and its companions, from the states of whole windows."""
    arrays = [states[name].data for name in finish.summation.names]
    how, windows = _of_stored(finish.summation, finish.during), np.arange(len(arrays[0]))
    fields = fold_states(how, arrays, windows, arrays[0].chunks, list(finish.dtypes.values()))
    return dict(zip(finish.dtypes, fields, strict=True))


def _of_frames(source: "_Plain | _Packed", summation: Summation, finish: Any) -> Fold:
    return Fold(
        "accumulate", partial(source.add, summation), partial(state.merge, summation), finish
    )


def _of_stored(summation: Summation, finish: Any) -> Fold:
    return Fold(
        "accumulate", partial(_named, summation.names), partial(state.merge, summation), finish
    )


def _named(names: Sequence[str], *blocks: np.ndarray) -> state.State:
    return dict(zip(names, blocks, strict=True))


def _settling(summation: Summation) -> Callable[[slice], Any]:
    return lambda _: partial(state.settled, summation)


def _without_state(finish: Finish, windows: slice) -> Callable[..., Any]:
    return finish.during(windows).of_chunks


def _dtypes(summation: Summation) -> list[Any]:
    return [DTYPES[name] for name in summation.names]


@dataclass
class _Bundle:
    """Consecutive blocks in time that one task adds, into the windows `first` up to `stop`."""

    first: int
    stop: int
    blocks: list[int] = field(default_factory=list)
    runs: list[list[Run]] = field(default_factory=list)


def _plan(source: "_Plain | _Packed", cells: Cells) -> tuple[list[Part], Any]:
    """The parts, and the chunks of the result."""
    bundles, parts = _bundles(source.times, cells, source.blocks_per_task), []
    for bundle in bundles:
        keywords = {"count": bundle.stop - bundle.first, "runs": bundle.runs}
        jobs = [Job(reads, keywords) for reads in source.reads(bundle.blocks)]
        parts.append(Part(range(bundle.first, bundle.stop), jobs))
    most_empty = max(1, _CHUNK_PIXELS // (max(source.rows) * max(source.columns)))
    windows = _window_chunks(bundles, cells.ends.size, most_empty)
    return parts, (windows, source.rows, source.columns)


def _bundles(times: Sequence[int], cells: Cells, most_blocks: int) -> list[_Bundle]:
    bundles: list[_Bundle] = []
    for block, (start, stop) in enumerate(spans(times)):
        if not (runs := list(_runs(cells, start, stop))):
            continue
        last = bundles[-1] if bundles else None
        # Blocks join while they feed a single window, so a state stays small.
        if not (last and last.first == runs[0].window and len(last.blocks) < most_blocks):
            bundles.append(last := _Bundle(runs[0].window, 0))
        last.stop = runs[-1].window + 1
        last.blocks.append(block)
        last.runs.append([run._replace(window=run.window - last.first) for run in runs])
    return bundles


def _runs(cells: Cells, start: int, stop: int) -> Iterator[Run]:
    weights = cells.weights[start:stop]
    borders = np.flatnonzero(np.diff(weights, prepend=-1, append=-1)) + start
    for low, high in pairwise(borders.tolist()):
        if weight := int(cells.weights[low]):
            touched = range(cells.stop.searchsorted(low, "right"), cells.first.searchsorted(high))
            for window in touched:
                part = max(low, cells.first[window]), min(high, cells.stop[window])
                if part[0] < part[1]:
                    yield Run(window, slice(int(part[0] - start), int(part[1] - start)), weight)


def _window_chunks(bundles: Sequence[_Bundle], count: int, most_empty: int) -> tuple[int, ...]:
    """Each chunk holds the windows that end in one bundle, or some that have no frame."""
    firsts, stops = [bundle.first for bundle in bundles], [bundle.stop for bundle in bundles]
    borders = {0, count, *firsts}
    for stop, following in zip([0, *stops], [*firsts, count], strict=True):
        borders.update(range(stop, following, most_empty))
    return tuple(stop - start for start, stop in pairwise(sorted(borders)))


class _Plain:
    """Any arrays: tasks take their blocks of physical values."""

    blocks_per_task = _PLAIN_BLOCKS
    add = staticmethod(state.add_blocks)

    def __init__(self, arrays: Sequence[da.Array]) -> None:
        self.times, self.rows, self.columns = arrays[0].chunks
        self._arrays, self._spans = arrays, spans(self.times)

    def reads(self, times: Sequence[int]) -> Iterator[list[Cutout]]:
        for tile in boxes((self.rows, self.columns)):
            yield [Cutout(one, (self._spans[n], *tile)) for n in times for one in self._arrays]


class _Packed:
    """Arrays straight from a store: tasks take compressed chunks, a band of tiles at a time."""

    blocks_per_task = _PACKED_BLOCKS
    add = staticmethod(state.add_chunks)

    def __init__(self, arrays: Sequence[da.Array], blocks: Sequence[Any]) -> None:
        self._blocks, self._name = blocks, "-".join(["fetch", *(array.name for array in arrays)])
        self.times, self.rows, widths = arrays[0].chunks
        across = max(1, _BAND_PIXELS // (max(self.rows) * max(widths)))
        self._bands = [range(len(widths))[n : n + across] for n in range(0, len(widths), across)]
        self.columns = tuple(sum(widths[tile] for tile in band) for band in self._bands)

    def reads(self, times: Sequence[int]) -> Iterator[list[Fetch]]:
        for row, band in product(range(len(self.rows)), self._bands):
            wanted = [[[one[n, row, tile] for one in self._blocks] for n in times] for tile in band]
            # Named by what it reads, so that the combinations of a sweep share it.
            key = (self._name, hash(tuple(times)), row, band.start)
            yield [Fetch(key, partial(state.fetch, wanted))]


def _source(arrays: Sequence[da.Array]) -> _Plain | _Packed:
    blocks = [blocks_behind(array) for array in arrays]
    alike = all(array.chunks == arrays[0].chunks and array.dtype == np.float32 for array in arrays)
    return _Packed(arrays, blocks) if alike and all(blocks) else _Plain(arrays)


def windows_like(
    like: xr.Dataset, starts: np.ndarray, ends: np.ndarray, cadence: Any, **counts: np.ndarray
) -> xr.Dataset:
    """The coordinates and per-window counts of a result, still without fields."""
    fixed = {name: one for name, one in like.coords.variables.items() if "time" not in one.dims}
    along = time_coords(ends, cadence=cadence, present=counts["image_count"] > 0, starts=starts)
    variables = {
        name: ("time", np.rint(values).astype(np.int64)) for name, values in counts.items()
    }
    return xr.Dataset(variables, {**fixed, **along}, like.attrs)


def regrouped(states: xr.Dataset, windows: Windows, summation: Summation) -> xr.Dataset:
    """The states of longer windows, each made of whole windows of `states`."""
    times, lengths = times_of(states), periods_of(states)
    starts, ends = replace(windows, closed="right").bounds(times)
    first, stop = np.searchsorted(times, [starts, ends], side="right")

    def total(values: Any) -> np.ndarray:
        running = np.r_[0, np.cumsum(np.asarray(values))]
        return running[stop] - running[first]

    known = total(states["expected_seconds"])
    expected = known + (ends - starts) - total(lengths)
    result = windows_like(
        *(states, starts, ends, windows.every or ends - starts),
        expected_seconds=expected,
        expected_count=total(states["expected_count"]) * expected / known,
        image_count=total(states["image_count"]),
    )
    arrays = [states[name].data for name in summation.names]
    if windows.every:
        length = windows.span // windows.every
        greatest = map(summation.takes_greatest, summation.names)
        arrays = [_moving(one, length, most) for one, most in zip(arrays, greatest, strict=True)]
    else:
        chunks = ((1,) * ends.size, *arrays[0].chunks[1:])
        how = _of_stored(summation, _settling(summation))
        arrays = fold_states(how, arrays, ends.searchsorted(times), chunks, _dtypes(summation))
    return result.assign(
        {name: (DIMS, one) for name, one in zip(summation.names, arrays, strict=True)}
    )


def _moving(values: da.Array, length: int, greatest: bool) -> da.Array:
    # Stretches several windows long, so that their overlap adds little; narrow enough to fit.
    count, width = values.shape[0], max(values.chunks[2])
    frames = min(count, max(4 * length, *values.chunks[0]))
    rows = max(1, _MOVING_VALUES // ((frames + length) * width))
    bands = tuple(
        min(rows, size - top) for size in values.chunks[1] for top in range(0, size, rows)
    )
    pieces = []
    for start, stop in pairwise([*range(0, count, frames), count]):
        lead = min(start, length - 1)
        part = values[start - lead : stop].rechunk((-1, bands, values.chunks[2]))
        chunks = ((stop - start,), *part.chunks[1:])
        arguments = (length, length - 1 - lead, greatest)
        pieces.append(part.map_blocks(_moving_block, *arguments, chunks=chunks, meta=part._meta))
    return da.concatenate(pieces)


def _moving_block(values: np.ndarray, length: int, missing: int, greatest: bool) -> np.ndarray:
    padded = np.pad(values, [(missing, 0), (0, 0), (0, 0)]) if missing else values
    flat = np.ascontiguousarray(padded).reshape(len(padded), -1)
    return moving_total(flat, length, greatest).reshape(-1, *values.shape[1:])
