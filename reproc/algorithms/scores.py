"""Scores from their sums, and how they vary between resamples. What is undefined is NaN."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from reproc.algorithms import score_sums as at
from reproc.algorithms.score_sums import SumColumns, merged


class Metric(NamedTuple):
    long_name: str
    formula: Callable[[np.ndarray, SumColumns], np.ndarray]
    axes: tuple[str, ...] = ()
    has_units: bool = False  # those of the data


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(bottom > 0, top / bottom, np.nan)


def _mean(column: int) -> Callable[[np.ndarray, SumColumns], np.ndarray]:
    return lambda sums, _: _ratio(sums[..., column], sums[..., at.N])


def _rmse(sums: np.ndarray, layout: SumColumns) -> np.ndarray:
    return np.sqrt(_mean(at.SQUARED)(sums, layout))


def _pearson(sums: np.ndarray, _: SumColumns) -> np.ndarray:
    spread = np.sqrt(sums[..., at.SPREAD].clip(0) * sums[..., at.SPREAD_REF].clip(0))
    return _ratio(sums[..., at.JOINT], spread).clip(-1, 1)


def _pod(sums: np.ndarray, layout: SumColumns) -> np.ndarray:
    hits, _, observed = layout.counts(sums)
    return _ratio(hits, observed)


def _far(sums: np.ndarray, layout: SumColumns) -> np.ndarray:
    hits, events, _ = layout.counts(sums)
    return _ratio(events - hits, events)


def _csi(sums: np.ndarray, layout: SumColumns) -> np.ndarray:
    hits, events, observed = layout.counts(sums)
    return _ratio(hits, events + observed - hits)


def _ets(sums: np.ndarray, layout: SumColumns) -> np.ndarray:
    hits, events, observed = layout.counts(sums)
    by_chance = events * _ratio(observed, sums[..., at.N, None])
    return _ratio(hits - by_chance, events + observed - hits - by_chance)


def _frequency_bias(sums: np.ndarray, layout: SumColumns) -> np.ndarray:
    _, events, observed = layout.counts(sums)
    return _ratio(events, observed)


def _fss(sums: np.ndarray, layout: SumColumns) -> np.ndarray:
    return 1 - _ratio(*layout.fractions(sums))


# A new score goes here, and its name also into `MetricName` of steps/verify, for type checkers.
# If it needs a sum that is not kept yet, that goes into score_sums.
METRICS = {
    "rmse": Metric("root mean square error", _rmse, has_units=True),
    "mae": Metric("mean absolute error", _mean(at.ABSOLUTE), has_units=True),
    "r": Metric("Pearson correlation", _pearson),
    "bias": Metric("mean error", _mean(at.ERROR), has_units=True),
    "pod": Metric("probability of detection", _pod, ("threshold",)),
    "far": Metric("false alarm ratio", _far, ("threshold",)),
    "csi": Metric("critical success index", _csi, ("threshold",)),
    "ets": Metric("equitable threat score", _ets, ("threshold",)),
    "frequency_bias": Metric("frequency bias", _frequency_bias, ("threshold",)),
    "fss": Metric("fractions skill score", _fss, ("threshold", "scale")),
}


def bootstrap(blocks: np.ndarray, resamples: int, seed: int) -> np.ndarray:
    """The (resample, method, column) sums of as many blocks again, drawn with replacement.

    All methods get the same draws. Blocks without pixels take no part; fewer than two give zeros.
    """
    blocks = blocks[blocks[:, 0, at.N] > 0]
    if (count := len(blocks)) < 2:
        return np.zeros((resamples, *blocks.shape[1:]))
    random, together = np.random.default_rng(seed), np.zeros(count, np.int64)
    draws = (blocks[random.integers(count, size=count)] for _ in range(resamples))
    return np.concatenate([merged(drawn, together, 1) for drawn in draws])


def percentile(scores: np.ndarray, share: float) -> np.ndarray:
    """Along the last axis, over the resamples in which the score is defined."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice")
        return np.nanquantile(scores, share, axis=-1)
