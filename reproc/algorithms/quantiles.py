"""Quantiles from histograms whose bins bound the error."""

import math
from typing import NamedTuple

import numpy as np

from reproc.algorithms.jit import compiled
from reproc.algorithms.thresholds import RESIDUE, least_meeting

LOWEST, HIGHEST = 0.01, 50_000.0
LOWEST_DB, HIGHEST_DB, STEP_DB = -40.0, 100.0, 0.5


class Bins(NamedTuple):
    """Bin i runs from `edges[i - 1]` to below `edges[i]`, and stands for `values[i]`.

    The bins that catch what is out of range stand for NaN.
    """

    edges: np.ndarray
    values: np.ndarray


def relative_bins(error: float) -> Bins:
    """Bins for amounts: zero is exact, and from LOWEST to HIGHEST the relative error is bounded."""
    ratio = (1 + error) / (1 - error)
    edges = LOWEST * ratio ** np.arange(math.ceil(math.log(HIGHEST / LOWEST, ratio)) + 1)
    values = [np.nan, 0, LOWEST / 2, *edges[:-1] * (1 + error), np.nan]
    return _bins([-RESIDUE, RESIDUE, *least_meeting(edges)], values)


def decibel_bins() -> Bins:
    """Bins for reflectivity: undetect and the multiples of STEP_DB are exact."""
    centres = np.arange(LOWEST_DB, HIGHEST_DB + STEP_DB, STEP_DB)
    edges = [np.finfo(np.float32).min, *(centres - STEP_DB / 2), HIGHEST_DB + STEP_DB / 2]
    return _bins(edges, [-np.inf, np.nan, *centres, np.nan])


def _bins(edges: list, values: list) -> Bins:
    return Bins(np.array(edges, np.float32), np.array(values, np.float32))


@compiled()
def read_quantiles(histogram: np.ndarray, shares: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(share, pixel) from (bin, pixel): the lowest bin that completes each share of the weight.

    `shares` must rise.
    """
    bins, pixels = histogram.shape
    totals, seen = np.zeros(pixels), np.zeros(pixels)
    for layer in range(bins):
        for pixel in range(pixels):
            totals[pixel] += histogram[layer, pixel]
    result = np.full((shares.size, pixels), np.nan, np.float32)
    found = np.zeros(pixels, np.int64)
    for layer in range(bins):
        for pixel in range(pixels):
            if histogram[layer, pixel]:
                seen[pixel] += histogram[layer, pixel]
                reached = seen[pixel] / totals[pixel] + 1e-14  # 999 of 1000 meet 99.9 / 100
                while found[pixel] < shares.size and reached >= shares[found[pixel]]:
                    result[found[pixel], pixel] = values[layer]
                    found[pixel] += 1
    return result
