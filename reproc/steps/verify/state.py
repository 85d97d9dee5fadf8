"""The state of `verify`: lazy sums (key, y, x, method, column), merged wherever keys are equal.

Pooled sums have one row and one column. A key is a frame's time, or packs its group with its
bootstrap block, so that a state is as small as the question allows.
"""

from collections.abc import Iterator
from functools import partial, reduce
from itertools import pairwise, product
from typing import Any

import dask.array as da
import numpy as np

from reproc.algorithms.score_sums import Layout, add_to_pixels, frame_sums, merged
from reproc.algorithms.thresholds import least_meeting
from reproc.lazy.cutouts import Job, map_windows, spans
from reproc.lazy.tiles import BLOCK_PIXELS, even_chunks, limited, tile_jobs
from reproc.periods.groups import code_limit, group_codes, instants_of
from reproc.steps.verify.pairing import Pairs
from reproc.steps.verify.parameters import Request

NO_TIME = -(2**62)  # the key of a stretch without a common time; zarr wants no empty array
_FEWEST_CODES = 10_000  # stored keys rely on it


def keys_of(pairs: Pairs, request: Request) -> np.ndarray:
    if request.by_time:
        return pairs.times
    blocks = instants_of(pairs.times) // request.block if request.confidence else 0
    return blocks * _codes(request) + group_codes(pairs.instants, request.by)


def groups_of(keys: np.ndarray, request: Request) -> np.ndarray:
    return keys if request.by_time else keys % _codes(request)


def _codes(request: Request) -> int:
    return max(code_limit(request.by), _FEWEST_CODES)


def sums_of(pairs: Pairs, request: Request) -> tuple[da.Array, np.ndarray]:
    """The state of some frames, and its keys. `pairs` holds the reference second."""
    keys = keys_of(pairs, request)
    tail = ((len(pairs.arrays) - 1,), (request.layout.width,))
    times, *tiles = (tuple(filter(None, sizes)) for sizes in pairs.arrays[0].chunks)
    if request.maps:
        times, tiles = tuple(_runs(times, keys)), _map_tiles(tiles, tail[0][0] * tail[1][0])
    if not keys.size:
        chunks = ((1,), *(tiles if request.maps else [(1,), (1,)]), *tail)
        return da.zeros(tuple(map(sum, chunks)), chunks=chunks), np.array([NO_TIME])
    found = [np.unique(keys[start:stop], return_inverse=True) for start, stop in spans(times)]
    places = (inverse.tolist() for (_, inverse), *_ in product(found, *tiles))
    jobs = [
        Job(job.window, {"places": where})
        for job, where in zip(tile_jobs((times, *tiles), request.layout.halo), places, strict=True)
    ]
    cells = tiles if request.maps else [(1,) * len(sizes) for sizes in tiles]
    chunks = (tuple(len(unique) for unique, _ in found), *cells, *tail)
    levels = least_meeting(request.layout.thresholds, decibels=pairs.units == "dBZ")
    layout = request.layout._replace(thresholds=tuple(levels.tolist()))
    kernel = partial(_pixel_sums if request.maps else _pooled_sums, layout, request.floor)
    (sums,) = map_windows(kernel, pairs.arrays, jobs, chunks, [np.float64])
    return merge_equal_keys(sums, np.concatenate([unique for unique, _ in found]), request.maps)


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
    layout: Layout, floor: float | None, *blocks: np.ndarray, places: list[int]
) -> np.ndarray:
    sums = [
        [frame_sums(*comparison, layout) for comparison in _comparisons(floor, frames)]
        for frames in zip(*blocks, strict=True)
    ]
    return merged(np.array(sums), places, max(places) + 1)[:, None, None]


def _pixel_sums(
    layout: Layout, floor: float | None, *blocks: np.ndarray, places: list[int]
) -> np.ndarray:
    ny, nx = (size - 2 * layout.halo for size in blocks[0].shape[1:])
    sums = np.zeros((max(places) + 1, ny * nx, len(blocks) - 1, layout.width))
    for place, *frames in zip(places, *blocks, strict=True):
        for method, comparison in enumerate(_comparisons(floor, tuple(frames))):
            add_to_pixels(*comparison, layout, sums[place, :, method])
    return sums.reshape(len(sums), ny, nx, *sums.shape[2:])


def merge_equal_keys(sums: da.Array, keys: np.ndarray, maps: bool) -> tuple[da.Array, np.ndarray]:
    """One entry per key, in order. Pooled sums are merged over y and x too."""
    unique, places = np.unique(keys, return_inverse=True)
    meta = np.empty((0,) * 5)
    if not maps:
        chunks = (len(unique), 1, 1, *sums.shape[3:])
        fold = partial(_fold_tiles, places, len(unique))
        return sums.rechunk(-1).map_blocks(fold, chunks=chunks, meta=meta), unique
    sums = sums.rechunk({0: 1, 3: -1, 4: -1})
    options = {"axis": 0, "keepdims": True, "dtype": float, "split_every": 4, "meta": meta}
    parts = (sums.blocks[np.flatnonzero(places == n).tolist()] for n in range(len(unique)))
    return da.concatenate([da.reduction(p, _fold, _fold, **options) for p in parts]), unique


def _fold_tiles(places: np.ndarray, count: int, sums: np.ndarray) -> np.ndarray:
    tiles = sums.shape[1] * sums.shape[2]
    return merged(sums.reshape(-1, 1, 1, *sums.shape[3:]), places.repeat(tiles), count)


def _fold(sums: np.ndarray, **_: Any) -> np.ndarray:
    return sums if len(sums) <= 1 else merged(sums, [0] * len(sums), 1)
