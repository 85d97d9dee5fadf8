"""The state of `verify`: lazy sums (key, y, x, method, column), merged wherever keys are equal.

Pooled sums have one row and one column. A key is a frame's time, or packs its group with its
bootstrap block, so that a state is as small as the question allows.
"""

import sys
from collections.abc import Iterator, Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np

from reproc.algorithms.score_sums import SumColumns, add_to_pixels, frame_sums, merged
from reproc.algorithms.thresholds import least_meeting
from reproc.conventions.groups import code_limit, group_codes, instants_of
from reproc.lazy.folding import Cutout, Fold, Job, Part, fold, fold_states
from reproc.lazy.tiles import BLOCK_PIXELS, Chunks, boxes, even_chunks, limited, spans, widened
from reproc.steps.verify.pairing import Pairs
from reproc.steps.verify.parameters import Parameters

NO_TIME = -(2**62)  # the key of a stretch without a common time; zarr wants no empty array
_FEWEST_CODES = 10_000  # stored keys rely on it


def keys_of(pairs: Pairs, parameters: Parameters) -> np.ndarray:
    if parameters.by_time:
        return pairs.times
    blocks = instants_of(pairs.times) // parameters.block if parameters.confidence else 0
    return blocks * _codes(parameters) + group_codes(pairs.instants, parameters.by)


def groups_of(keys: np.ndarray, parameters: Parameters) -> np.ndarray:
    return keys if parameters.by_time else keys % _codes(parameters)


def _codes(parameters: Parameters) -> int:
    return max(code_limit(parameters.by), _FEWEST_CODES)


def sums_of(pairs: Pairs, parameters: Parameters) -> tuple[da.Array, np.ndarray]:
    """The state of some frames, and its keys. `pairs` holds the reference second."""
    keys = keys_of(pairs, parameters)
    tail = ((len(pairs.arrays) - 1,), (parameters.layout.width,))
    times, *tiles = (tuple(filter(None, sizes)) for sizes in pairs.arrays[0].chunks)
    if parameters.maps:
        times, tiles = tuple(_runs(times, keys)), _map_tiles(tiles, tail[0][0] * tail[1][0])
    if not keys.size:
        chunks = _chunks(1, tiles, tail, parameters.maps)
        return da.zeros(tuple(map(sum, chunks)), chunks=chunks), np.array([NO_TIME])
    unique, groups = np.unique(keys, return_inverse=True)
    margins, parts = (0, parameters.layout.halo, parameters.layout.halo), []
    for span in spans(times):
        own, places = (a.tolist() for a in np.unique(groups[slice(*span)], return_inverse=True))
        wide = (widened((span, *tile), margins) for tile in boxes(tiles))
        jobs = [Job([Cutout(one, box) for one in pairs.arrays], {"places": places}) for box in wide]
        # Pooled sums have one tile, which all those of the input feed.
        parts += [Part(own, jobs)] if parameters.maps else [Part(own, [job]) for job in jobs]
    levels = least_meeting(parameters.layout.thresholds, decibels=pairs.units == "dBZ")
    layout = parameters.layout._replace(thresholds=tuple(levels.tolist()))
    add = partial(_pixel_sums if parameters.maps else _pooled_sums, layout, parameters.floor)
    chunks = _chunks(unique.size, tiles, tail, parameters.maps)
    return fold(_folding(add, parameters.maps), parts, chunks, [np.float64])[0], unique


def merge_equal_keys(sums: da.Array, keys: np.ndarray, maps: bool) -> tuple[da.Array, np.ndarray]:
    """One entry per key, in order."""
    unique, groups = np.unique(keys, return_inverse=True)
    chunks = _chunks(unique.size, sums.chunks[1:3], [(size,) for size in sums.shape[3:]], maps)
    return fold_states(_folding(np.asarray, maps), [sums], groups, chunks, [np.float64])[0], unique


def _chunks(keys: int, tiles: Sequence[Any], tail: Sequence[Any], maps: bool) -> Chunks:
    return ((1,) * keys, *tiles, *tail) if maps else ((keys,), (1,), (1,), *tail)


def _folding(add: Any, maps: bool) -> Fold:
    """Pooled sums are so small that one task merges them all."""
    return Fold("verify", add, _merge, fan_in=4 if maps else sys.maxsize)


def _merge(
    shape: tuple[int, ...], slots: Sequence[Sequence[int]], *states: np.ndarray
) -> np.ndarray:
    places = [np.array(own) for own in slots]
    rows = [sums[own >= 0] if -1 in own else sums for own, sums in zip(places, states, strict=True)]
    return merged(np.concatenate(rows), np.concatenate([own[own >= 0] for own in places]), shape[0])


def _runs(chunks: tuple[int, ...], keys: np.ndarray) -> Iterator[int]:
    """The time chunks, cut where the key changes, so that a task makes one map."""
    edges = np.union1d(np.cumsum([0, *chunks]), np.flatnonzero(np.diff(keys)) + 1)
    return (stop - start for start, stop in pairwise(edges.tolist()))


def _map_tiles(tiles: list[tuple[int, ...]], columns: int) -> list[tuple[int, ...]]:
    regular = [even_chunks(sum(sizes), max(sizes)) for sizes in tiles]
    return list(limited(((1,), *regular), max(BLOCK_PIXELS // columns, 1))[1:])


def _comparisons(
    floor: float | None, frames: tuple[np.ndarray, ...]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each method beside the reference. All methods see the same pixels."""
    frames = tuple(frame.astype(np.float32, copy=False) for frame in frames)
    if floor is not None:
        frames = tuple(np.maximum(frame, np.float32(floor)) for frame in frames)
    first, reference, *others = frames
    if others:
        unseen = reduce(np.logical_or, map(np.isnan, (first, *others)))
        reference = np.where(unseen, np.float32("nan"), reference)
    return [(method, reference) for method in (first, *others)]


def _pooled_sums(
    layout: SumColumns, floor: float | None, *blocks: np.ndarray, places: list[int]
) -> np.ndarray:
    sums = [
        [frame_sums(*comparison, layout) for comparison in _comparisons(floor, frames)]
        for frames in zip(*blocks, strict=True)
    ]
    return merged(np.array(sums), places, max(places) + 1)[:, None, None]


def _pixel_sums(
    layout: SumColumns, floor: float | None, *blocks: np.ndarray, places: list[int]
) -> np.ndarray:
    ny, nx = (size - 2 * layout.halo for size in blocks[0].shape[1:])
    sums = np.zeros((max(places) + 1, ny * nx, len(blocks) - 1, layout.width))
    for place, *frames in zip(places, *blocks, strict=True):
        for method, comparison in enumerate(_comparisons(floor, tuple(frames))):
            add_to_pixels(*comparison, layout, sums[place, :, method])
    return sums.reshape(len(sums), ny, nx, *sums.shape[2:])
