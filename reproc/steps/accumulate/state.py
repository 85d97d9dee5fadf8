"""The state of an accumulation for some windows of one tile: add, merge, finish."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from reproc.algorithms import rain
from reproc.stack.packing import Packing
from reproc.store.blocks import Block
from reproc.times import HOUR

# Arrays of (window, y, x), named as in DTYPES. `amount` is in mm/h × seconds. Until it is
# `settled`, `seconds` may be absent: then each observation weighs `Summation.weight`, and `amount`
# is a plain sum.
State: TypeAlias = dict[str, np.ndarray]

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
_FIELDS = {"ACRR": np.float32, "valid_count": np.uint32, "wet_count": np.uint32}


class Run(NamedTuple):
    """Frames of one block that go into one window with one weight."""

    window: int
    frames: slice
    weight: int


Runs: TypeAlias = Sequence[Sequence[Run]]  # for each block


@dataclass(frozen=True)
class Summation:
    """How frames are added up."""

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


class Observations(NamedTuple):
    """A block as codes with their packing, or as physical values."""

    values: np.ndarray
    packing: Packing | None = None

    def physical(self) -> np.ndarray:
        return self.packing.unpack(self.values) if self.packing else self.values


def _blank(summation: Summation, shape: tuple[int, ...]) -> State:
    names = [name for name in summation.names if name != "seconds" or not summation.weight]
    return {name: np.zeros(shape, DTYPES[name]) for name in names}


def add_blocks(summation: Summation, *blocks: np.ndarray, count: int, runs: Runs) -> State:
    """The state of `count` windows. Each block of values is followed by its distances, if any."""
    state, step = _blank(summation, (count, *blocks[0].shape[1:])), len(blocks) // len(runs)
    for number, own in enumerate(runs):
        pair = blocks[number * step : (number + 1) * step]
        _add(
            state,
            summation,
            own,
            0,
            *(Observations(np.ascontiguousarray(one, "f4")) for one in pair),
        )
    return state


def fetch(blocks: Sequence[Sequence[Sequence[Block]]]) -> Fetched:
    """Still compressed, so small enough to share and to send."""
    return [[[(one, one.fetch()) for one in pair] for pair in tile] for tile in blocks]


def add_chunks(summation: Summation, tiles: Fetched, count: int, runs: Runs) -> State:
    """The same from what `fetch` gave, without ever making floats of packed codes."""
    state = _blank(summation, (count, *_band_shape(tiles)))
    for block, columns, frames in _inflated(tiles):
        if frames:
            _add(state, summation, runs[block], columns.start, *frames)
    return state


def _band_shape(tiles: Fetched) -> tuple[int, int]:
    shapes = [tile[0][0][0].shape for tile in tiles]
    return shapes[0][1], sum(shape[2] for shape in shapes)


def _inflated(tiles: Fetched) -> Iterator[tuple[int, slice, list[Observations]]]:
    """Each block's number in time, columns and variables; none of these if it is all nodata."""
    buffers: dict[Any, np.ndarray] = {}
    columns = slice(0, 0)
    for tile in tiles:
        columns = slice(columns.stop, columns.stop + tile[0][0][0].shape[2])
        for block, chunks in enumerate(tile):
            yield block, columns, list(_variables(chunks, buffers)) if chunks[0][1] else []


def _variables(
    chunks: Sequence[tuple[Block, bytes]], buffers: dict[Any, np.ndarray]
) -> Iterator[Observations]:
    """Into memory that is used again and again, and so stays in the processor's cache."""
    for block, chunk in chunks:
        array, packing = block.stretch.array, block.stretch.decoder
        if array and chunk:
            if array.url not in buffers:
                buffers[array.url] = np.empty((array.frames, *array.tile), array.dtype)
            values = np.ascontiguousarray(block.stored(chunk, buffers[array.url]))
            yield Observations(values, cast(Packing | None, packing))


def _add(
    state: State,
    summation: Summation,
    runs: Sequence[Run],
    left: int,
    frames: Observations,
    distances: Observations | None = None,
) -> None:
    table = _rate_table(frames.packing, summation.zr)
    values = frames.values if table is not None else _rates(frames.physical(), summation.zr)
    for window, part, weight in runs:
        sums = [state[name][window] for name in ("amount", "valid_count", "wet_count")]
        if not summation.weight:
            sums[:2] = np.zeros_like(sums[0]), np.zeros_like(sums[1])
        if table is None:
            rain.add_rates(values[part], left, *sums)
        else:
            rain.add_codes(values[part], table, left, *sums)
        if not summation.weight:
            state["amount"][window] += sums[0] * summation.factor(weight)
            state["valid_count"][window] += sums[1]
            state["seconds"][window] += sums[1] * np.uint32(weight)
        if distances:
            observed = ~np.isnan(values[part]) if table is None else values[part] != table.size - 1
            metres = distances._replace(values=distances.values[part]).physical()
            totals = state["distance_total"][window], state["distance_count"][window]
            rain.add_distances(metres, observed, summation.distance == "max", left, *totals)


def _rates(values: np.ndarray, zr: tuple[float, float] | None) -> np.ndarray:
    return rain.rain_rates(values, *zr) if zr else values


@lru_cache(maxsize=64)
def _rate_table(packing: Packing | None, zr: tuple[float, float] | None) -> np.ndarray | None:
    """The rate of each code, if `add_codes` can work with it."""
    if not isinstance(packing, Packing) or (values := packing.table()) is None:
        return None
    rates = _rates(values, zr).astype(np.float64)
    rates[-1] = 0
    return rates if rates[0] == 0 and (rates[1:-1] > 0).all() else None


def merge(
    summation: Summation, shape: tuple[int, ...], slots: Sequence[Sequence[int]], *states: State
) -> State:
    merged = _blank(summation, shape)
    for name, into in merged.items():
        combine = np.maximum if summation.takes_greatest(name) else np.add
        for windows, state in zip(slots, states, strict=True):
            for window, values in zip(windows, state[name], strict=True):
                if window >= 0:
                    combine(into[window], values, out=into[window])
    return merged


def settled(summation: Summation, state: State) -> list[np.ndarray]:
    """The arrays of `summation.names`, in the form that is stored."""
    if summation.weight:
        seconds = state["valid_count"] * np.uint32(summation.weight)
        amount = state["amount"] * summation.factor(summation.weight)
        state = {**state, "amount": amount, "seconds": seconds}
    return [state[name] for name in summation.names]


@dataclass(frozen=True)
class Finish:
    """Makes ACRR, its counters and its distance field, for some consecutive windows."""

    summation: Summation
    accept: float
    fill_gaps: bool
    lengths: np.ndarray  # in seconds
    expected: np.ndarray  # in seconds

    @property
    def dtypes(self) -> dict[str, Any]:
        return _FIELDS | ({"distance": np.float32} if self.summation.distance else {})

    def during(self, windows: slice) -> "Finish":
        return replace(self, lengths=self.lengths[windows], expected=self.expected[windows])

    def __call__(self, state: State) -> list[np.ndarray]:
        seen = state.get("seconds", state["valid_count"])
        acrr = np.empty(seen.shape, np.float32)
        for window, out in enumerate(acrr):
            rule = self._rule(window, settled="seconds" in state)
            rain.rainfall(state["amount"][window].ravel(), seen[window].ravel(), rule, out.ravel())
        fields = [acrr, state["valid_count"], state["wet_count"]]
        return [*fields, self._distance(state, acrr)] if self.summation.distance else fields

    def of_chunks(self, tiles: Fetched, count: int, runs: Runs) -> list[np.ndarray]:
        """The same from all the chunks of the windows, if possible without making a state."""
        packing = cast(Packing | None, tiles[0][0][0][0].stretch.decoder)
        table = _rate_table(packing, self.summation.zr)
        if table is None or not self._needs_no_state(runs):
            return self(add_chunks(self.summation, tiles, count, runs))
        # The counters are widened only if they are asked for.
        fields = [np.empty((count, *_band_shape(tiles)), dtype) for dtype in ("f4", "u1", "u1")]
        for _, columns, frames in _inflated(tiles):
            if not frames:
                for values, nothing in zip(fields, (np.nan, 0, 0), strict=True):
                    values[..., columns] = nothing
            for window, part, _ in runs[0] if frames else ():
                outs = (values[window] for values in fields)
                rule = self._rule(window, settled=False)
                rain.sum_codes(frames[0].values[part], table, rule, columns.start, *outs)
        return fields

    def _needs_no_state(self, runs: Runs) -> bool:
        """Each window is one run of like frames, all in one block."""
        return (
            bool(self.summation.weight)
            and not self.summation.distance
            and len(runs) == 1
            and [run.window for run in runs[0]] == list(range(len(self.lengths)))
            and all(run.frames.stop - run.frames.start <= rain.MOST_FRAMES for run in runs[0])
        )

    def _rule(self, window: int, *, settled: bool) -> rain.Rule:
        weight = 1 if settled else self.summation.weight or 1
        factor = 1 if settled else self.summation.factor(weight)
        length, due = self.lengths[window], self.expected[window]
        least = self.accept * due / weight * (1 - 1e-12)  # 55 of 100 meets 0.55
        scale = factor * length / HOUR / (weight if self.fill_gaps else due)
        return rain.Rule(float(least), float(scale), self.fill_gaps)

    def _distance(self, state: State, acrr: np.ndarray) -> np.ndarray:
        count = state["distance_count"]
        divisor = 1 if self.summation.distance == "max" else np.maximum(count, 1)
        metres = state["distance_total"] / divisor
        return np.where(np.isnan(acrr) | (count == 0), np.nan, metres).astype(np.float32)
