"""Tallies as Datasets, so that they can be stored and made into longer or moving windows."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise, product
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from reproc.algorithms.rain import moving_total
from reproc.conventions.cartesian import DIMS
from reproc.conventions.timeline import periods_of, time_coords, times_of
from reproc.periods.windows import Windows
from reproc.steps.accumulate.graph import Ending, member_array
from reproc.steps.accumulate.state import DTYPES, Recipe

_MOVING_VALUES = 8_000_000  # per variable and task


def window_frame(
    like: xr.Dataset, starts: np.ndarray, ends: np.ndarray, cadence: Any, **counts: np.ndarray
) -> xr.Dataset:
    """The coordinates and per-window counts of a result, still without fields."""
    fixed = {name: one.variable for name, one in like.coords.items() if "time" not in one.dims}
    along = time_coords(ends, cadence=cadence, present=counts["image_count"] > 0, starts=starts)
    variables = {
        name: ("time", np.rint(values).astype(np.int64)) for name, values in counts.items()
    }
    return xr.Dataset(variables, {**fixed, **along}, like.attrs)


def regrouped(tallies: xr.Dataset, windows: Windows, recipe: Recipe) -> xr.Dataset:
    """The tallies of longer windows, each made of whole windows of `tallies`."""
    times, lengths = times_of(tallies), periods_of(tallies)
    starts, ends = replace(windows, closed="right").bounds(times)
    first, stop = np.searchsorted(times, [starts, ends], side="right")

    def total(values: Any) -> np.ndarray:
        running = np.r_[0, np.cumsum(np.asarray(values))]
        return running[stop] - running[first]

    known = total(tallies["expected_seconds"])
    expected = known + (ends - starts) - total(lengths)
    result = window_frame(
        *(tallies, starts, ends, windows.every or ends - starts),
        expected_seconds=expected,
        expected_count=total(tallies["expected_count"]) * expected / known,
        image_count=total(tallies["image_count"]),
    )
    for name in recipe.names:
        values, greatest = tallies[name].data, recipe.takes_greatest(name)
        if windows.every:
            result[name] = DIMS, _moving(values, windows.span // windows.every, greatest)
        else:
            parts = [values[a:b] for a, b in zip(first, stop, strict=True)]
            sums = [p.max(0) if greatest else p.sum(0, dtype=DTYPES[name]) for p in parts]
            result[name] = DIMS, da.stack(sums)
    return result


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


def ended(
    tallies: xr.Dataset, recipe: Recipe, ending: Ending, dtypes: Mapping[str, Any]
) -> dict[str, da.Array]:
    """The arrays named in `dtypes`, from tallies that are already whole."""
    sizes = tallies["amount"].data.chunks
    arrays = {name: tallies[name].data.rechunk(sizes) for name in recipe.names}
    borders = pairwise(np.r_[0, np.cumsum(sizes[0])].tolist())
    ends: list[Callable[..., Any]] = [ending(slice(*pair)) for pair in borders]
    name = "accumulate-" + tokenize([array.name for array in arrays.values()], ends)
    graph = {}
    for index in product(*(range(len(axis)) for axis in sizes)):
        blocks = {key: TaskRef((array.name, *index)) for key, array in arrays.items()}
        tally = Task(None, dict, **blocks)
        graph[name, *index] = Task((name, *index), ends[index[0]], tally)
    shared = HighLevelGraph.from_collections(name, graph, list(arrays.values()))
    return {key: member_array(shared, name, key, sizes, dtype) for key, dtype in dtypes.items()}
