"""Running sums, maxima and histograms for each pixel and each group of frames.

A state is (group, layer, pixel). `frames` is (frame, pixel), and `first` is the pixel of the
frames at which the state begins. Each row of `entries` adds one frame to one group.
"""

import math
from functools import lru_cache

import numpy as np

from reproc.algorithms.jit import compiled, inner

# The columns of `entries`.
FRAME, GROUP, SECONDS, WEIGHT, TIME = range(5)
# What a layer of sums adds for a valid pixel. All but SPAN and COUNT are times the weight.
SPAN, VALID, VALUE, POWER, WET, AT_LEAST, COUNT, ABOVE = range(8)

_RUN = 2048  # pixels whose state stays in cache while the frames pass
_DB_TO_LN = math.log(10) / 10


@compiled()
def add_sums(
    state: np.ndarray,
    frames: np.ndarray,
    first: int,
    entries: np.ndarray,
    kinds: np.ndarray,
    levels: np.ndarray,
) -> None:
    """Layer i adds `kinds[i]`. `levels[i]` is its threshold, or undetect for WET."""
    for start in range(0, state.shape[2], _RUN):
        stop = min(start + _RUN, state.shape[2])
        for entry in entries:
            values = frames[entry[FRAME], first + start : first + stop]
            for layer, kind in enumerate(kinds):
                weight = entry[SECONDS] if kind == SPAN else 1 if kind == COUNT else entry[WEIGHT]
                sums = state[entry[GROUP], layer, start:stop]
                _add_layer(sums, values, kind, levels[layer], float(weight))


@inner()
def _add_layer(
    sums: np.ndarray, values: np.ndarray, kind: int, level: float, weight: float
) -> None:
    if kind in (SPAN, VALID):
        for i in range(sums.size):
            sums[i] += 0.0 if np.isnan(values[i]) else weight
    elif kind == VALUE:
        for i in range(sums.size):
            sums[i] += 0.0 if np.isnan(values[i]) else weight * values[i]
    elif kind == POWER:
        for i in range(sums.size):
            if values[i] > -np.inf:
                sums[i] += weight * math.exp(_DB_TO_LN * values[i])
    elif kind == WET:
        for i in range(sums.size):
            sums[i] += weight if (values[i] > level) | (values[i] < level) else 0.0
    elif kind == ABOVE:
        for i in range(sums.size):
            sums[i] += weight if values[i] > level else 0.0
    else:
        for i in range(sums.size):
            sums[i] += weight if values[i] >= level else 0.0


@compiled()
def add_peaks(state: np.ndarray, frames: np.ndarray, first: int, entries: np.ndarray) -> None:
    """Layer 0 is the maximum and layer 1 the first time that it was reached."""
    for start in range(0, state.shape[2], _RUN):
        stop = min(start + _RUN, state.shape[2])
        for entry in entries:
            values = frames[entry[FRAME], first + start : first + stop]
            peaks, times = state[entry[GROUP], 0, start:stop], state[entry[GROUP], 1, start:stop]
            for i in range(values.size):
                if values[i] > peaks[i]:
                    peaks[i], times[i] = values[i], entry[TIME]


def add_histogram(
    state: np.ndarray, frames: np.ndarray, first: int, entries: np.ndarray, edges: np.ndarray
) -> None:
    """Layer i holds the weight of the values from `edges[i - 1]` to below `edges[i]`."""
    _add_histogram(state, frames, first, entries, (edges, _guide(edges.tobytes())))


@lru_cache(maxsize=8)
def _guide(edges: bytes) -> np.ndarray:
    """The lowest layer for each upper half of a float32's bits. It spares a binary search."""
    upper = np.arange(1 << 16, dtype=np.uint32) << 16
    lowest = np.where(upper >> 31, upper | 0xFFFF, upper).view(np.float32)
    layers = np.searchsorted(np.frombuffer(edges, np.float32), lowest, side="right")
    return np.where(np.isnan(lowest), 0, layers).astype(np.uint16)


@compiled()
def _add_histogram(
    state: np.ndarray, frames: np.ndarray, first: int, entries: np.ndarray, lookup: tuple
) -> None:
    edges, guide = lookup
    for start in range(0, state.shape[2], _RUN):
        stop = min(start + _RUN, state.shape[2])
        for entry in entries:
            values = frames[entry[FRAME], first + start : first + stop]
            bits, counts, weight = values.view(np.uint32), state[entry[GROUP]], entry[WEIGHT]
            for i in range(values.size):
                if not np.isnan(values[i]):
                    layer = np.int64(guide[bits[i] >> 16])
                    while layer < edges.size and values[i] >= edges[layer]:
                        layer += 1
                    counts[layer, start + i] += weight
