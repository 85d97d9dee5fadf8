"""The state of an accumulation for some windows of one band of pixels: add, merge, finish."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from reproc.algorithms import rain
from reproc.stack.packing import Packing
from reproc.store.blocks import Block
from reproc.times import HOUR

# Arrays of (window, y, x), named as in DTYPES. `amount` is in mm/h × seconds. Until it is
# `settled`, `seconds` may be absent: then each observation weighs `Recipe.weight`, and `amount`
# is a plain sum.
Tally: TypeAlias = dict[str, np.ndarray]

# Compressed chunks by tile, time and variable.
Fetched: TypeAlias = Sequence[Sequence[Sequence[tuple[Block, bytes]]]]

DTYPES = {
    "amount": np.float64,
    "seconds": np.uint32,
    "valid_count": np.uint32,
    "wet_count": np.uint32,
    "distance_total": np.float64,
    "distance_count": np.uint32,
}


class Run(NamedTuple):
    """Frames of one block that go into one window with one weight."""

    window: int
    frames: slice
    weight: int


@dataclass(frozen=True)
class Recipe:
    zr: tuple[float, float] | None  # None for rates and sums
    sums: bool
    distance: str | None  # the rule, if there is a distance field
    weight: int | None  # if all frames have the same

    @property
    def names(self) -> list[str]:
        return [name for name in DTYPES if self.distance or not name.startswith("distance")]

    def factor(self, weight: int) -> int:
        return HOUR if self.sums else weight

    def takes_greatest(self, name: str) -> bool:
        return name == "distance_total" and self.distance == "max"


class Frames(NamedTuple):
    """A block as codes with their packing, or as physical values."""

    values: np.ndarray
    packing: Packing | None = None

    def physical(self) -> np.ndarray:
        return self.packing.unpack(self.values) if self.packing else self.values


def blank(recipe: Recipe, shape: tuple[int, ...]) -> Tally:
    names = [name for name in recipe.names if name != "seconds" or not recipe.weight]
    return {name: np.zeros(shape, DTYPES[name]) for name in names}


def fold_arrays(
    recipe: Recipe, count: int, runs: Sequence[Sequence[Run]], *arrays: Sequence[np.ndarray]
) -> Tally:
    """The tally of `count` windows from blocks of values and, if any, blocks of distances."""
    tally = blank(recipe, (count, *arrays[0][0].shape[1:]))
    for block_runs, *blocks in zip(runs, *arrays, strict=True):
        frames = [Frames(np.ascontiguousarray(block, np.float32)) for block in blocks]
        _add(tally, recipe, block_runs, 0, *frames)
    return tally


def fetch(blocks: Sequence[Sequence[Sequence[Block]]]) -> Fetched:
    """Still compressed, so small enough to share and to send."""
    return [[[(one, one.fetch()) for one in pair] for pair in tile] for tile in blocks]


def fold_chunks(recipe: Recipe, count: int, runs: Sequence[Sequence[Run]], tiles: Fetched) -> Tally:
    """The same from what `fetch` gave, without ever making floats of packed codes."""
    tally = blank(recipe, (count, *band_shape(tiles)))
    for block, columns, frames in inflated(tiles):
        if frames:
            _add(tally, recipe, runs[block], columns.start, *frames)
    return tally


def band_shape(tiles: Fetched) -> tuple[int, int]:
    shapes = [tile[0][0][0].shape for tile in tiles]
    return shapes[0][1], sum(shape[2] for shape in shapes)


def inflated(tiles: Fetched) -> Iterator[tuple[int, slice, list[Frames]]]:
    """Each block's number in time, columns and variables; none of these if it is all nodata."""
    buffers: dict[Any, np.ndarray] = {}
    columns = slice(0, 0)
    for tile in tiles:
        columns = slice(columns.stop, columns.stop + tile[0][0][0].shape[2])
        for block, chunks in enumerate(tile):
            yield block, columns, list(_inflated(chunks, buffers)) if chunks[0][1] else []


def _inflated(
    chunks: Sequence[tuple[Block, bytes]], buffers: dict[Any, np.ndarray]
) -> Iterator[Frames]:
    """Into memory that is used again and again, and so stays in the processor's cache."""
    for block, chunk in chunks:
        array, packing = block.stretch.array, block.stretch.decoder
        if array and chunk:
            if array.url not in buffers:
                buffers[array.url] = np.empty((array.frames, *array.tile), array.dtype)
            values = np.ascontiguousarray(block.stored(chunk, buffers[array.url]))
            yield Frames(values, cast(Packing | None, packing))


def _add(
    tally: Tally,
    recipe: Recipe,
    runs: Sequence[Run],
    left: int,
    frames: Frames,
    distances: Frames | None = None,
) -> None:
    table = rate_table(frames.packing, recipe.zr)
    values = frames.values if table is not None else _rates(frames.physical(), recipe.zr)
    for window, part, weight in runs:
        sums = [tally[name][window] for name in ("amount", "valid_count", "wet_count")]
        if not recipe.weight:
            sums[:2] = np.zeros_like(sums[0]), np.zeros_like(sums[1])
        if table is None:
            rain.add_rates(values[part], left, *sums)
        else:
            rain.add_codes(values[part], table, left, *sums)
        if not recipe.weight:
            tally["amount"][window] += sums[0] * recipe.factor(weight)
            tally["valid_count"][window] += sums[1]
            tally["seconds"][window] += sums[1] * np.uint32(weight)
        if distances:
            observed = ~np.isnan(values[part]) if table is None else values[part] != table.size - 1
            metres = distances._replace(values=distances.values[part]).physical()
            totals = tally["distance_total"][window], tally["distance_count"][window]
            rain.add_distances(metres, observed, recipe.distance == "max", left, *totals)


def _rates(values: np.ndarray, zr: tuple[float, float] | None) -> np.ndarray:
    return rain.rain_rates(values, *zr) if zr else values


@lru_cache(maxsize=64)
def rate_table(packing: Packing | None, zr: tuple[float, float] | None) -> np.ndarray | None:
    """The rate of each code, if `add_codes` can work with it."""
    if not isinstance(packing, Packing) or (values := packing.table()) is None:
        return None
    rates = _rates(values, zr).astype(np.float64)
    rates[-1] = 0
    return rates if rates[0] == 0 and (rates[1:-1] > 0).all() else None


def carried(recipe: Recipe, *tallies: Tally) -> Tally:
    """The last windows of these tallies, merged: they are parts of one window."""
    merged = {name: values[-1:].copy() for name, values in tallies[0].items()}
    for tally in tallies[1:]:
        _merge_into(merged, recipe, tally)
    return merged


def completed(recipe: Recipe, tally: Tally, part: slice, carry: Tally | None = None) -> Tally:
    """Some windows of `tally`, the first with what earlier frames brought to it."""
    windows = {name: values[part] for name, values in tally.items()}
    if carry:
        windows = {name: values.copy() for name, values in windows.items()}
        _merge_into(windows, recipe, carry)
    return windows


def _merge_into(tally: Tally, recipe: Recipe, other: Tally) -> None:
    """Add the last window of `other` to the first of `tally`."""
    for name, values in tally.items():
        combine = np.maximum if recipe.takes_greatest(name) else np.add
        combine(values[:1], other[name][-1:], out=values[:1])


def settled(recipe: Recipe, tally: Tally) -> Tally:
    if "seconds" in tally or not recipe.weight:
        return tally
    seconds = tally["valid_count"] * np.uint32(recipe.weight)
    return {**tally, "amount": tally["amount"] * recipe.factor(recipe.weight), "seconds": seconds}
