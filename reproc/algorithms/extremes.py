"""The GEV distribution by L-moments, and intervals for its return levels.

With the mean l1 and the L-scale l2 of some maxima, a level is l1 + l2 × a factor that depends on
the shape k alone. So do the bounds of its interval, given the number of years. They are tabulated
once, and a pixel costs a look-up.
"""

from functools import lru_cache

import numpy as np
from scipy.special import exprel, gammaln

from reproc.algorithms.jit import compiled

_SHAPES = np.linspace(-0.9999, 30, 310_000)  # every k that L-moments allow, near enough
_TRIED = np.r_[-3:-1:0.25, -1:1:0.04, 1:4.1:0.25]  # the shapes with which maxima are simulated
_SKEWS = np.linspace(-0.9, 0.98, 95)
_DRAWS = 4000


@compiled()
def l_moments(maxima: np.ndarray) -> np.ndarray:
    """(series, 4) from (series, year): the count of valid years, l1, l2 and the L-skewness."""
    out, ordered = np.empty((len(maxima), 4)), np.empty(maxima.shape[1])
    for series in range(len(maxima)):
        n = 0
        for value in maxima[series]:
            if np.isfinite(value):
                place = n
                while place and ordered[place - 1] > value:
                    ordered[place] = ordered[place - 1]
                    place -= 1
                ordered[place], n = value, n + 1
        b0 = b1 = b2 = 0.0
        for i in range(n):
            above = ordered[i] - ordered[0]  # so that equal maxima have a scale of exactly 0
            b0, b1, b2 = b0 + above, b1 + i * above, b2 + i * (i - 1) * above
        b0, b1, b2 = b0 / n, b1 / (n * (n - 1.0)), b2 / (n * (n - 1.0) * (n - 2.0))
        out[series, 0], out[series, 1], out[series, 2] = n, b0 + ordered[0], 2 * b1 - b0
        out[series, 3] = (6 * b2 - 6 * b1 + b0) / (2 * b1 - b0)
    return out


def _fall(shape: np.ndarray, logarithm: np.ndarray | float) -> np.ndarray:
    """(1 − exp(−k·a)) / k, also at k = 0."""
    return logarithm * exprel(-shape * logarithm)


@lru_cache(maxsize=1)
def _skews() -> np.ndarray:
    return 2 * _fall(_SHAPES, np.log(3)) / _fall(_SHAPES, np.log(2)) - 3


def shape_of(skewness: np.ndarray) -> np.ndarray:
    """Hosking's k. A negative one is a heavy tail."""
    return np.interp(-skewness, -_skews(), _SHAPES)


def location_and_scale(
    l1: np.ndarray, l2: np.ndarray, shape: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    shape = np.where(abs(shape) < 1e-6, 1e-6, shape)
    gamma = np.exp(gammaln(1 + shape))
    scale = l2 / (_fall(shape, np.log(2)) * gamma)
    return l1 - scale * (1 - gamma) / shape, scale


def growth(shape: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """(..., period): the level of a GEV with location 0 and scale 1."""
    return _fall(shape[..., None], -np.log(-np.log1p(-1 / periods)))


def free_bounds(
    years: int, skewness: np.ndarray, periods: tuple[float, ...], confidence: float
) -> np.ndarray:
    """(2, series, period): the factors of the interval's ends, where the shape was fitted too."""
    return _looked_up(_free_table(years, periods, confidence), _SKEWS, skewness)


def known_bounds(
    years: int, shape: np.ndarray, periods: tuple[float, ...], confidence: float
) -> np.ndarray:
    """The same for a shape that is taken as known."""
    factors = _simulated(years, periods)[1]
    return _looked_up(np.quantile(factors, _tails(confidence), axis=0), _TRIED, shape)


def _tails(confidence: float) -> list[float]:
    return [(1 - confidence) / 2, (1 + confidence) / 2]


def _looked_up(table: np.ndarray, grid: np.ndarray, values: np.ndarray) -> np.ndarray:
    places = np.interp(values, grid, np.arange(grid.size))
    below = np.minimum(places.astype(int), grid.size - 2)
    return table[:, below] + (places - below)[:, None] * np.diff(table, axis=1)[:, below]


@lru_cache(maxsize=16)
def _simulated(years: int, periods: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """For each draw and shape: the L-skewness, and the factors that give the true levels."""
    gumbel = np.sort(np.random.default_rng(years).gumbel(size=(_DRAWS, years)))
    moments = np.stack([l_moments(_fall(shape, gumbel)) for shape in _TRIED], axis=1)
    return moments[..., 3], (growth(_TRIED, np.array(periods)) - moments[..., 1:2]) / moments[
        ..., 2:3
    ]


@lru_cache(maxsize=256)
def _free_table(years: int, periods: tuple[float, ...], confidence: float) -> np.ndarray:
    """Each draw gets the shape at which it has the observed skewness: a generalised pivot.

    A plain bootstrap covers far too seldom in records as short as a radar's.
    """
    skews, factors = _simulated(years, periods)
    places = np.array([np.interp(-_SKEWS, -own, np.arange(_TRIED.size)) for own in skews])
    below, draws = np.minimum(places.astype(int), _TRIED.size - 2), np.arange(_DRAWS)[:, None]
    low, high = factors[draws, below], factors[draws, below + 1]
    return np.quantile(low + (places - below)[..., None] * (high - low), _tails(confidence), axis=0)
