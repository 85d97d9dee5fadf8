"""A result as the report sees it, and reading just enough of it to draw it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import dask
import numpy as np
import xarray as xr

from reproc.conventions.polar import sweeps_of
from reproc.conventions.variables import COMPANIONS, COUNTERS, SITES, quantities_of
from reproc.lazy.mapping import Cutout, Job, map_jobs
from reproc.lazy.tiles import BLOCK_PIXELS, boxes, even_chunks

T = TypeVar("T")
Data = TypeVar("Data", xr.Dataset, xr.DataArray)

MAP_PIXELS = 480  # along the longer side
MOST_CANDIDATES = 12
PIXEL_BUDGET = 40_000_000  # read in search of a wet frame
MOST_PIXELS = 100_000_000  # thinning still reads every chunk, so larger maps are cut
CUT_SIDE = 4096
SPACE = ("y", "x", "azimuth", "range", "station")
COVERAGE = ("availability", "n", "years")

_ORDER = (
    *("ACRR", "RATE", "DBZH", "TH", "CLASS", "return_level", "total", "convective_share", "mean"),
    *("maximum", "frequency", "count", "quantiles", "wet_fraction", "rmse", "mae", "r", "bias"),
)
_WITH_PEAKS = ("mm", "mm h-1", "dBZ", "kg m-2", "km")


@dataclass(frozen=True)
class Result:
    """One input, or one step for one combination of swept values."""

    name: str  # the key under `inputs` or `steps`
    use: str  # the step's function, or "" for an input
    sweep: Mapping[str, Any]  # the swept values that it depends on, "radar" among them
    parameters: Mapping[str, Any]
    inputs: Mapping[str, "Result"]  # by keyword; "input" is the first
    formats: tuple[str, ...]  # empty unless it is an output
    stored: bool  # loading reads a store instead of computing
    times: np.ndarray | None  # seconds; None for a result over all times
    present: np.ndarray | None
    # The frames at these positions of `times`, lazily. A result over all times ignores them.
    load: Callable[[slice], xr.Dataset | xr.DataTree]
    # The mean and the maximum of each frame, where they are known.
    area: Callable[[], tuple[np.ndarray, np.ndarray]] | None = None


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most `most` of the items, evenly spaced, with the first and the last."""
    if most == 1:
        return list(items[len(items) // 2 :][:1])
    return [items[i] for i in np.linspace(0, len(items) - 1, min(most, len(items))).astype(int)]


def is_spatial(data: xr.Dataset | xr.DataArray) -> bool:
    return {"y", "x"} <= set(data.dims) or {"azimuth", "range"} <= set(data.dims)


def is_drawable(field: xr.DataArray) -> bool:
    is_placed = "station" in field.dims and "longitude" in field.coords
    is_placed = is_placed and bool(field["longitude"].notnull().any())
    return (is_spatial(field) or is_placed) and field.dtype.kind in "fiub"


def most_telling(data: xr.Dataset) -> list[str]:
    """The variables that can be drawn, those that say how much data there were last."""
    names = [str(name) for name, field in data.data_vars.items() if is_drawable(field)]
    rank = {name: n - len(_ORDER) for n, name in enumerate(_ORDER)}
    late = (*COVERAGE, *COMPANIONS, *COUNTERS)
    return sorted(names, key=lambda name: (name in late, rank.get(name, 0), name))


def with_sites(data: xr.Dataset) -> xr.Dataset:
    """Each variable learns where the radars stand, since it is drawn without its Dataset."""
    if SITES not in data.attrs:
        return data
    return data.assign({n: own.assign_attrs({SITES: data.attrs[SITES]}) for n, own in data.items()})


def load(result: Result, where: slice = slice(None)) -> xr.Dataset:
    """Lazily. Of a volume, the lowest sweep that was scanned."""
    data = result.load(where)
    if isinstance(data, xr.Dataset):
        return with_sites(data)
    sweeps = sweeps_of(data)
    return next((s for s in sweeps if "present" not in s.coords or s["present"].any()), sweeps[0])


def frame(result: Result, position: int) -> xr.Dataset:
    data = load(result, slice(position, position + 1))
    return data.isel(time=0) if "time" in data.dims else data


def outline(result: Result) -> xr.Dataset:
    """One frame, for its dimensions."""
    first = int(next(iter(present_positions(result)), 0))
    return load(result, slice(first, first + 1))


def is_too_large(data: xr.Dataset | xr.DataArray) -> bool:
    return data.sizes.get("y", 0) * data.sizes.get("x", 0) > MOST_PIXELS


def thinned(data: Data, pixels: int = MAP_PIXELS) -> Data:
    """Every n-th pixel, which is a fair sample. Of a huge grid, the middle."""
    data, strides = _cut(data, pixels)
    return data.isel({d: slice(min(n, data.sizes[d]) // 2, None, n) for d, n in strides.items()})


def shrunk(data: Data, pixels: int = MAP_PIXELS) -> Data:
    """The same for a map: each pixel is the peak of those that it covers, or else their middle."""
    data, strides = _cut(data, pixels)
    if set(strides.values()) <= {1}:
        return data
    if isinstance(data, xr.DataArray):
        return _shrunk(data, strides)
    fields = {n: _shrunk(own, strides) for n, own in data.items() if set(strides) <= set(own.dims)}
    return xr.Dataset(fields, attrs=data.attrs)


def has_peaks(field: xr.DataArray) -> bool:
    is_amount = field.attrs.get("units") in _WITH_PEAKS and "bias" not in str(field.name)
    return is_amount or "flag_values" in field.attrs


def pooled(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, peaks: bool) -> np.ndarray:
    """One value for each block of the last two axes. The blocks start at `rows` and `columns`."""
    for axis, firsts in (-2, rows), (-1, columns):
        stops = np.append(firsts[1:], values.shape[axis])
        pool = values.take((firsts + stops) // 2, axis)
        for step in range((stops - firsts).max() if peaks else 0):
            np.fmax(pool, values.take(np.minimum(firsts + step, stops - 1), axis), out=pool)
        values = pool
    return values


def _cut(data: Data, pixels: int) -> tuple[Data, dict[str, int]]:
    if is_too_large(data):
        firsts = {dim: max(data.sizes[dim] - CUT_SIDE, 0) // 2 for dim in ("y", "x")}
        data = data.isel({dim: slice(first, first + CUT_SIDE) for dim, first in firsts.items()})
    sizes = {dim: data.sizes[dim] for dim in SPACE[:4] if dim in data.dims}
    longest = max(sizes.values(), default=1)
    strides = {dim: math.ceil((longest if dim in "yx" else n) / pixels) for dim, n in sizes.items()}
    return data, strides | ({"azimuth": 1} if "azimuth" in strides else {})  # rays fill a circle


def _shrunk(field: xr.DataArray, strides: dict[str, int]) -> xr.DataArray:
    field, steps = field.transpose(..., *strides), list(strides.values())
    values, kernel = field.data, partial(_pool, steps, has_peaks(field))
    if field.chunks:
        sizes = [-(-size // step) for size, step in zip(field.shape[-2:], steps, strict=True)]
        bands = even_chunks(sizes[0], max(BLOCK_PIXELS // (steps[0] * field.shape[-1]), 1))
        chunks = (*((1,) * size for size in field.shape[:-2]), bands, (sizes[1],))
        under = (
            (*cell, (top * steps[0], min(bottom * steps[0], field.shape[-2])))
            for *cell, (top, bottom), _ in boxes(chunks)
        )
        jobs = [Job([Cutout(values, box)]) for box in under]
        (values,) = map_jobs(kernel, jobs, chunks, [field.dtype])
    else:
        values = kernel(values)
    coords = {n: own.variable for n, own in field.coords.items() if not strides.keys() & own.dims}
    for (dim, step), size in zip(strides.items(), values.shape[-2:], strict=True):
        axis, spacing = field[dim].values, step_of(field[dim])
        centres = axis[0] + spacing * (step * np.arange(size) + (step - 1) / 2)
        coords[dim] = xr.Variable(
            dim, centres, {**field[dim].attrs, "spacing": abs(step * spacing)}
        )
    return xr.DataArray(values, coords, field.dims, field.name, field.attrs)


def _pool(steps: list[int], peaks: bool, block: np.ndarray) -> np.ndarray:
    rows, columns = (np.arange(0, n, step) for n, step in zip(block.shape[-2:], steps, strict=True))
    return pooled(block, rows, columns, peaks)


def step_of(axis: xr.DataArray) -> float:
    if axis.size > 1:
        return float(axis[1] - axis[0])
    return float(axis.attrs.get("spacing", 1)) * (-1 if axis.name == "y" else 1)


def present_positions(result: Result) -> np.ndarray:
    if result.present is not None:
        return np.flatnonzero(result.present)
    return np.arange(0 if result.times is None else len(result.times))


def wettest(result: Result, count: int, among: np.ndarray | None = None) -> dict[int, xr.Dataset]:
    """Shrunk frames by position, wettest first, from a few spread over the period."""
    positions = present_positions(result) if among is None else among
    if not positions.size:
        return {}
    first = frame(result, int(positions[0]))
    pixels = sum(values.size for values in first.data_vars.values())
    # A frame that is not stored may take a whole window of input to compute.
    most = MOST_CANDIDATES if result.stored else 3
    most = min(max(PIXEL_BUDGET // max(pixels, 1), 2), most)
    chosen = [int(positions[i]) for i in spread(range(positions.size), most)]
    frames = dask.compute(*(shrunk(frame(result, position)) for position in chosen))
    ranked = sorted(zip(chosen, frames, strict=True), key=lambda pair: -wetness(pair[1]))
    valid = [pair for pair in ranked if wetness(pair[1]) >= 0]
    return dict((valid or ranked[:1])[:count])


def wetness(data: xr.Dataset) -> float:
    values = data[quantities_of(data)[0]].values
    if values.dtype.kind not in "fiub":
        return 0.0
    valid = ~np.isnan(values)
    return float(values[np.isfinite(values)].clip(0).sum(dtype=float)) if valid.any() else -1.0
