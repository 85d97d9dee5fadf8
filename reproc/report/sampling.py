"""A result as the report sees it, and reading just enough of it to draw it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import dask
import numpy as np
import xarray as xr

from reproc.conventions.polar import sweeps_of
from reproc.conventions.variables import quantities_of

T = TypeVar("T")
Data = TypeVar("Data", xr.Dataset, xr.DataArray)

MAP_PIXELS = 480  # along the longer side
MOST_CANDIDATES = 12
PIXEL_BUDGET = 40_000_000  # read in search of a wet frame
MOST_PIXELS = 100_000_000  # thinning still reads every chunk, so larger maps are cut
CUT_SIDE = 4096
SPACE = ("y", "x", "azimuth", "range")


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


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most `most` of the items, evenly spaced, with the first and the last."""
    if most == 1:
        return list(items[len(items) // 2 :][:1])
    return [items[i] for i in np.linspace(0, len(items) - 1, min(most, len(items))).astype(int)]


def is_spatial(data: xr.Dataset | xr.DataArray) -> bool:
    return {"y", "x"} <= set(data.dims) or {"azimuth", "range"} <= set(data.dims)


def load(result: Result, where: slice = slice(None)) -> xr.Dataset:
    """Lazily. Of a volume, the lowest sweep that was scanned."""
    data = result.load(where)
    if isinstance(data, xr.Dataset):
        return data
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
    """Every n-th pixel, so that each one shown is a true value. Of a huge grid, the middle."""
    if is_too_large(data):
        firsts = {dim: max(data.sizes[dim] - CUT_SIDE, 0) // 2 for dim in ("y", "x")}
        data = data.isel({dim: slice(first, first + CUT_SIDE) for dim, first in firsts.items()})
    dims = [dim for dim in SPACE if dim in data.dims]
    longest = max(data.sizes[dim] for dim in dims)
    strides = {
        dim: math.ceil((longest if dim in "yx" else data.sizes[dim]) / pixels) for dim in dims
    }
    return data.isel(
        {dim: slice(min(n, data.sizes[dim]) // 2, None, n) for dim, n in strides.items()}
    )


def present_positions(result: Result) -> np.ndarray:
    if result.present is not None:
        return np.flatnonzero(result.present)
    return np.arange(0 if result.times is None else len(result.times))


def wettest(result: Result, count: int, among: np.ndarray | None = None) -> dict[int, xr.Dataset]:
    """Thinned frames by position, wettest first, from a few spread over the period."""
    positions = present_positions(result) if among is None else among
    if not positions.size:
        return {}
    first = frame(result, int(positions[0]))
    pixels = sum(values.size for values in first.data_vars.values())
    # A frame that is not stored may take a whole window of input to compute.
    most = MOST_CANDIDATES if result.stored else 3
    most = min(max(PIXEL_BUDGET // max(pixels, 1), 2), most)
    chosen = [int(positions[i]) for i in spread(range(positions.size), most)]
    frames = dask.compute(*(thinned(frame(result, position)) for position in chosen))
    ranked = sorted(zip(chosen, frames, strict=True), key=lambda pair: -_wetness(pair[1]))
    valid = [pair for pair in ranked if _wetness(pair[1]) >= 0]
    return dict((valid or ranked[:1])[:count])


def _wetness(data: xr.Dataset) -> float:
    values = data[quantities_of(data)[0]].values
    if values.dtype.kind not in "fiub":
        return 0.0
    valid = ~np.isnan(values)
    return float(values[np.isfinite(values)].clip(0).sum(dtype=float)) if valid.any() else -1.0
