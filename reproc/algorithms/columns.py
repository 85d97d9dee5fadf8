"""MAX, ETOP and VIL, built up from one gridded sweep after another. Heights are in km."""

import math
from typing import NamedTuple

import numpy as np

from reproc.algorithms.jit import compiled
from reproc.algorithms.thresholds import least_meeting

_LOWEST_TOP = 0.001  # an echo at or below sea level must not read as undetect


class Layers(NamedTuple):
    max_bottom: float
    max_top: float
    etop_threshold: float  # dBZ
    etop_top: float
    vil_bottom: float
    vil_top: float


class Columns(NamedTuple):
    """The products so far, and the last beam that each pixel has met."""

    maximum: np.ndarray
    top: np.ndarray
    liquid: np.ndarray
    quality: np.ndarray  # of the beam that gave the maximum
    liquid_below: np.ndarray  # the integral, which counts once a beam has sampled the layer
    last_height: np.ndarray
    last_dbz: np.ndarray
    last_water: np.ndarray

    @classmethod
    def unseen(cls, shape: tuple[int, int]) -> "Columns":
        return cls(*(np.full(shape, np.nan, np.float32) for _ in cls._fields))


def add_sweep(
    columns: Columns,
    window: tuple[slice, slice],
    dbz: np.ndarray,
    height: np.ndarray,
    quality: np.ndarray,
    layers: Layers,
) -> None:
    """Update the window of `columns` with a sweep that lies no lower than those before it."""
    with np.errstate(over="ignore"):  # M = (Z / 24000)^(1 / 1.82), in g/m³
        water = np.exp((dbz - np.float32(10 * math.log10(24000))) * np.float32(math.log(10) / 18.2))
    inside = Columns(*(part[window] for part in columns))
    layers = Layers(*map(float, layers))
    _raise_maximum(inside, dbz, height, quality, layers)
    _raise_top(inside, dbz, height, layers, least_meeting(layers.etop_threshold, decibels=True))
    _add_liquid(inside, dbz, water, height, layers)


@compiled()
def _raise_maximum(
    columns: Columns, dbz: np.ndarray, height: np.ndarray, quality: np.ndarray, layers: Layers
) -> None:
    maximum, best = columns.maximum, columns.quality
    for i in range(dbz.shape[0]):
        for j in range(dbz.shape[1]):
            sampled = layers.max_bottom <= height[i, j] <= layers.max_top
            if sampled and not np.isnan(dbz[i, j]) and not dbz[i, j] <= maximum[i, j]:
                maximum[i, j], best[i, j] = dbz[i, j], quality[i, j]


@compiled()
def _raise_top(
    columns: Columns, dbz: np.ndarray, height: np.ndarray, layers: Layers, least: float
) -> None:
    top, last_dbz, last_height = columns.top, columns.last_dbz, columns.last_height
    threshold = np.float32(layers.etop_threshold)
    for i in range(dbz.shape[0]):
        for j in range(dbz.shape[1]):
            value, level, below = dbz[i, j], height[i, j], last_dbz[i, j]
            if np.isnan(value) or (np.isnan(top[i, j]) and level > layers.etop_top):
                continue
            if value >= least:
                top[i, j] = min(max(level, _LOWEST_TOP), layers.etop_top)
            elif below >= least and value > -np.inf:
                share = max(below - threshold, np.float32(0)) / (below - value)
                crossing = last_height[i, j] + share * (level - last_height[i, j])
                top[i, j] = min(max(crossing, _LOWEST_TOP), layers.etop_top)
            elif np.isnan(top[i, j]):
                top[i, j] = 0.0


@compiled()
def _add_liquid(
    columns: Columns, dbz: np.ndarray, water: np.ndarray, height: np.ndarray, layers: Layers
) -> None:
    """Integrate from the last beam up to this one, which then becomes the last."""
    liquid, total = columns.liquid, columns.liquid_below
    last_dbz, last_water, last_height = columns.last_dbz, columns.last_water, columns.last_height
    for i in range(dbz.shape[0]):
        for j in range(dbz.shape[1]):
            if np.isnan(dbz[i, j]):
                continue
            level, before = height[i, j], last_height[i, j]
            low, high = max(layers.vil_bottom, before), min(layers.vil_top, level)
            if np.isnan(before):
                total[i, j] = water[i, j] * max(high - layers.vil_bottom, 0.0)
            elif high > low:
                share = ((low + high) / 2 - before) / (level - before)
                middle = last_water[i, j] + share * (water[i, j] - last_water[i, j])
                total[i, j] += middle * (high - low)
            if layers.vil_bottom <= level <= layers.vil_top or not np.isnan(liquid[i, j]):
                liquid[i, j] = total[i, j]
            last_dbz[i, j], last_water[i, j], last_height[i, j] = dbz[i, j], water[i, j], level
