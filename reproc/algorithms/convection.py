"""CONVECTION: convective or stratiform echo, by fuzzy logic. Lengths are in km.

Each membership function gives the pair (convective, stratiform), or NaN if its term drops out.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from reproc.algorithms.averaging import to_linear
from reproc.algorithms.discs import SLACK, disc_means
from reproc.algorithms.jit import compiled, inner
from reproc.algorithms.thresholds import least_meeting

Pair = tuple[float, float]
RADAR_TERMS = ("MaxPar", "EtopPar", "MaxDiff", "VilDiff")


class Rules(NamedTuple):
    weights: Mapping[str, Pair]  # by term
    threshold: float  # dBZ
    area: float  # km²
    radius: float
    convective_code: int
    stratiform_code: int


def margin(rules: Rules, dx: float, dy: float) -> tuple[int, int]:
    """How many rows and columns away a pixel can still change another's class.

    An area has n pixels or more exactly if n of them connect within n − 1 steps of any one.
    """
    steps = max(math.ceil(rules.area / (dx * dy)) - 1, 0)
    return int(rules.radius * SLACK / dy) + steps, int(rules.radius * SLACK / dx) + steps


def classify(
    dbz: np.ndarray,
    etop: np.ndarray,
    vil: np.ndarray,
    others: Mapping[str, np.ndarray],
    rules: Rules,
    dx: np.ndarray,
    dy: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The classes and their quality index for one frame. `dx` is the pixel width in each row."""
    echo = np.flatnonzero(dbz > -np.inf)
    z, liquid = dbz.take(echo), vil.take(echo)
    mean_z = disc_means(to_linear(dbz), rules.radius, dx, dy).take(echo)
    excess = z - np.float32(10) * np.log10(mean_z)
    ratio = liquid / disc_means(vil, rules.radius, dx, dy).take(echo)
    weights = np.array([rules.weights[term] for term in RADAR_TERMS], np.float64)
    sums = _radar_sums(z, etop_share(etop.take(echo)), excess, liquid, ratio, weights)
    for term, field in others.items():
        shares = np.nan_to_num(MEMBERSHIPS[term](field.take(echo)))
        sums += shares * np.array(rules.weights[term])[:, None]
    convective = np.zeros(dbz.shape, bool)
    candidates = echo[(sums[0] > sums[1]) & (z >= least_meeting(rules.threshold, decibels=True))]
    convective.flat[candidates] = True
    return _paint(
        dbz, echo, sums, _large_enough(convective, candidates, rules.area, dx * dy), rules
    )


def _large_enough(
    convective: np.ndarray, pixels: np.ndarray, area: float, row_areas: np.ndarray
) -> np.ndarray:
    """Those of the convective `pixels` whose 8-connected area reaches `area`."""
    if not pixels.size:
        return pixels
    labels = ndimage.label(convective, np.ones((3, 3)))[0].take(pixels)
    areas = np.bincount(labels, row_areas[pixels // convective.shape[1]])
    return pixels[areas[labels] * SLACK >= area]


def _paint(
    dbz: np.ndarray, echo: np.ndarray, sums: np.ndarray, convective: np.ndarray, rules: Rules
) -> tuple[np.ndarray, np.ndarray]:
    classes, quality = _stratiform(dbz.ravel(), echo, sums, rules.stratiform_code)
    classes[convective] = rules.convective_code
    return classes.reshape(dbz.shape), quality.reshape(dbz.shape)


@compiled()
def _stratiform(
    dbz: np.ndarray, echo: np.ndarray, sums: np.ndarray, code: int
) -> tuple[np.ndarray, np.ndarray]:
    """All echo as stratiform, and the quality index."""
    classes, quality = np.empty(dbz.size, np.float32), np.full(dbz.size, np.nan, np.float32)
    for n in range(dbz.size):
        classes[n] = np.nan if np.isnan(dbz[n]) else code if dbz[n] > -np.inf else 0.0
    for n in range(echo.size):
        total = sums[0, n] + sums[1, n]
        quality[echo[n]] = math.sqrt(abs(sums[0, n] - sums[1, n]) / total) if total > 0 else 0.0
    return classes, quality


@compiled()
def _radar_sums(
    dbz: np.ndarray,
    tall: np.ndarray,
    excess: np.ndarray,
    vil: np.ndarray,
    ratio: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    sums = np.empty((2, dbz.size))
    for n in range(dbz.size):
        terms = (
            max_shares(dbz[n]),
            (np.float64(tall[n]), 1.0 - tall[n]),
            max_diff_shares(excess[n], dbz[n]),
            vil_diff_shares(ratio[n], vil[n]),
        )
        convective = stratiform = 0.0
        for term in range(4):
            known = not np.isnan(terms[term][0])
            convective += weights[term, 0] * terms[term][0] if known else 0.0
            stratiform += weights[term, 1] * terms[term][1] if known else 0.0
        sums[0, n], sums[1, n] = convective, stratiform
    return sums


@inner()
def _clip(share: float) -> float:
    return 0.0 if share < 0 else 1.0 if share > 1 else share


@inner()
def _rise(value: float, start: float, end: float) -> float:
    """0 at or below `start`, and 1 from `end`."""
    return 0.0 if value <= start else 1.0 if value >= end else (value - start) / (end - start)


@compiled()
def max_shares(dbz: float) -> Pair:
    return _clip(0.023 * dbz + 0.09), 0.65 if dbz <= 25 else _clip(1.67 - 0.042 * dbz)


@compiled()
def max_diff_shares(excess: float, dbz: float) -> Pair:
    border = 0.91 * dbz - 29
    return 1 - _rise(excess, 0.95 * dbz - 33, border), _rise(excess, border, 0.9 * dbz - 25)


@compiled()
def vil_diff_shares(ratio: float, vil: float) -> Pair:
    if vil <= 0:
        return 0.0, 1.0
    border = 2.95 * vil - 0.05
    return 1 - _rise(ratio, 2.3 * vil - 0.05, border), _rise(ratio, border, 3.5 * vil - 0.05)


def etop_share(km: np.ndarray) -> np.ndarray:
    """The convective membership; the stratiform one is its complement."""
    return np.minimum(0.041 * np.exp(0.4 * np.minimum(km, 8)), 1)


def _cloud_type_shares(classes: np.ndarray) -> np.ndarray:
    shares = np.full((2, classes.size), np.nan)
    for members, pair in _CLOUD_TYPES.items():
        shares[:, np.isin(classes, members)] = np.array(pair)[:, None]
    return shares


def _broken_lines(values: np.ndarray, knots: list, *lines: list) -> np.ndarray:
    return np.array([np.interp(values, knots, line) for line in lines])


# By the NWC SAF's classes 0 to 20.
_CLOUD_TYPES = {
    (14,): (0.9, 0.1),
    (6, 8, 10, 12, 15, 16, 17, 18): (0.5, 0.5),
    (19,): (0.0, 1.0),
    (0, 1, 2, 3, 4, 20): (0.0, 0.0),
}

MEMBERSHIPS = {
    "CloudType": _cloud_type_shares,
    "Lightning": lambda strikes: _broken_lines(strikes, [0, 1, 2], [0, 0.99, 1], [1, 0.01, 0]),
    "CAPE": lambda energy: _broken_lines(energy, [1000, 1500], [0.5, 1], [0.5, 0]),
    "TotalTotals": lambda index: _broken_lines(index, [42, 50], [0, 1], [1, 0]),
    "OvershootingTops": lambda tops: _broken_lines(tops, [50, 60], [0.5, 1], [1, 0.5]),
}
