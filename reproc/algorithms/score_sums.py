"""The sums from which scores follow. Sums of any two sets of pixels merge into those of both.

Along the last axis lie the columns named below, then three counts per threshold (hits, events in
the data, events in the reference), then two sums per threshold and scale for the FSS.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from reproc.algorithms.jit import compiled, inner

# SPREAD and JOINT are sums of products about the means. Raw sums would cancel in R.
N, MEAN, MEAN_REF, SPREAD, SPREAD_REF, JOINT, ERROR, ABSOLUTE, SQUARED, EVENTS = range(10)


class SumColumns(NamedTuple):
    thresholds: tuple[float, ...] = ()
    scales: tuple[int, ...] = ()

    @property
    def width(self) -> int:
        return EVENTS + len(self.thresholds) * (3 + 2 * len(self.scales))

    @property
    def halo(self) -> int:
        return max(self.scales, default=0) // 2

    def counts(self, sums: np.ndarray) -> np.ndarray:
        """Hits, events and reference events, each as (..., threshold)."""
        columns = sums[..., EVENTS : EVENTS + 3 * len(self.thresholds)]
        return np.moveaxis(columns.reshape(*sums.shape[:-1], -1, 3), -1, 0)

    def fractions(self, sums: np.ndarray) -> np.ndarray:
        """The FSS's numerator and denominator, each as (..., threshold, scale)."""
        columns = sums[..., EVENTS + 3 * len(self.thresholds) :]
        return np.moveaxis(columns.reshape(*sums.shape[:-1], -1, len(self.scales), 2), -1, 0)


def frame_sums(data: np.ndarray, reference: np.ndarray, layout: SumColumns) -> np.ndarray:
    """The sums over the pixels of one frame that are valid in both, within the halo."""
    moments = _moments(*_flat_cores(data, reference, layout.halo))
    events = [
        np.count_nonzero(term) if term.dtype == bool else term.sum()
        for term in _event_terms(data, reference, layout)
    ]
    return np.array([*moments, *events])


def add_to_pixels(data: np.ndarray, ref: np.ndarray, layout: SumColumns, sums: np.ndarray) -> None:
    """Add one frame to `sums`, which has a row for each pixel within the halo."""
    ours, theirs = _flat_cores(data, ref, layout.halo)
    _add_moments(ours, theirs, sums)
    for column, term in enumerate(_event_terms(data, ref, layout), EVENTS):
        sums[:, column] += term.reshape(-1)


def merged(sums: np.ndarray, places: Sequence[int] | np.ndarray, count: int) -> np.ndarray:
    """`count` entries, into which those along axis 0 of `sums` are merged at their `places`."""
    rows = np.ascontiguousarray(sums).reshape(len(sums), -1, sums.shape[-1])
    result = np.zeros((count, *rows.shape[1:]))
    _merge(rows, np.asarray(places, np.int64), result)
    return result.reshape(count, *sums.shape[1:])


def _core(frame: np.ndarray, halo: int) -> np.ndarray:
    return frame[halo:-halo, halo:-halo] if halo else frame


def _flat_cores(data: np.ndarray, reference: np.ndarray, halo: int) -> list[np.ndarray]:
    return [
        _core(frame, halo).astype(np.float32, copy=False).ravel() for frame in (data, reference)
    ]


def _event_terms(
    data: np.ndarray, reference: np.ndarray, layout: SumColumns
) -> Iterator[np.ndarray]:
    """What each pixel adds to each column after the moments."""
    if not layout.thresholds:
        return
    valid = ~(np.isnan(data) | np.isnan(reference))
    events = [
        [valid & (frame >= np.float32(threshold)) for frame in (data, reference)]
        for threshold in layout.thresholds
    ]
    for pair in events:
        ours, theirs = (_core(frame, layout.halo) for frame in pair)
        yield from (ours & theirs, ours, theirs)
    for pair in events if layout.scales else ():
        ours, theirs = map(_summed_area, pair)
        for scale in layout.scales:
            yield from _fraction_terms(ours, theirs, valid, scale, layout.halo)


@compiled(fastmath={"reassoc", "contract", "nsz"})  # any order of adding; NaN keeps its meaning
def _moments(data: np.ndarray, reference: np.ndarray) -> np.ndarray:
    first = 0
    while first < len(data) and (np.isnan(data[first]) or np.isnan(reference[first])):
        first += 1
    if first == len(data):
        return np.zeros(EVENTS)
    # About a member of the sample, sums of squares stay accurate, and are 0 for a constant.
    origin, origin_ref = np.float64(data[first]), np.float64(reference[first])
    data, reference = data[first:], reference[first:]
    n = a = b = aa = bb = ab = error = absolute = squared = 0.0
    for i in range(len(data)):
        x, y = np.float64(data[i]), np.float64(reference[i])
        valid = (x == x) & (y == y)
        e = x - y if valid else 0.0
        u = x - origin if valid else 0.0
        v = y - origin_ref if valid else 0.0
        n += 1.0 if valid else 0.0
        a, b, aa, bb, ab = a + u, b + v, aa + u * u, bb + v * v, ab + u * v
        error, absolute, squared = error + e, absolute + abs(e), squared + e * e
    means = origin + a / n, origin_ref + b / n
    spreads = aa - a * a / n, bb - b * b / n, ab - a * b / n
    return np.array((n, *means, *spreads, error, absolute, squared))


@compiled()
def _add_moments(data: np.ndarray, reference: np.ndarray, sums: np.ndarray) -> None:
    for i in range(len(data)):
        x, y = np.float64(data[i]), np.float64(reference[i])
        if x == x and y == y:
            _move_means(sums[i], 1.0, x, y)
            sums[i, ERROR] += x - y
            sums[i, ABSOLUTE] += abs(x - y)
            sums[i, SQUARED] += (x - y) ** 2


@compiled()
def _merge(sums: np.ndarray, places: np.ndarray, result: np.ndarray) -> None:
    for entry in range(sums.shape[0]):
        for row in range(sums.shape[1]):
            part, whole = sums[entry, row], result[places[entry], row]
            if part[N] > 0:
                _move_means(whole, part[N], part[MEAN], part[MEAN_REF])
                for column in range(SPREAD, len(part)):
                    whole[column] += part[column]


@inner(inline="always")
def _move_means(sums: np.ndarray, n: float, mean: float, mean_ref: float) -> None:
    """Take in `n` pixels that have these means, by the pairwise update of Chan and others."""
    share = n / (sums[N] + n)
    weight = sums[N] * share
    step, step_ref = mean - sums[MEAN], mean_ref - sums[MEAN_REF]
    sums[N] += n
    sums[MEAN] += step * share
    sums[MEAN_REF] += step_ref * share
    sums[SPREAD] += step * step * weight
    sums[SPREAD_REF] += step_ref * step_ref * weight
    sums[JOINT] += step * step_ref * weight


@compiled()
def _summed_area(events: np.ndarray) -> np.ndarray:
    table = np.zeros((events.shape[0] + 1, events.shape[1] + 1), np.int32)
    for y in range(events.shape[0]):
        running = 0
        for x in range(events.shape[1]):
            running += events[y, x]
            table[y + 1, x + 1] = table[y, x + 1] + running
    return table


@compiled()
def _fraction_terms(
    ours: np.ndarray, theirs: np.ndarray, valid: np.ndarray, scale: int, halo: int
) -> tuple[np.ndarray, np.ndarray]:
    """(a − b)² and a² + b² of the events in each valid pixel's window. Its area cancels."""
    shape = valid.shape[0] - 2 * halo, valid.shape[1] - 2 * halo
    misfit, worst = np.empty(shape), np.empty(shape)
    first = halo - scale // 2
    for y in range(shape[0]):
        top, bottom = y + first, y + first + scale
        a, b = (
            ours[bottom, first:] - ours[top, first:],
            theirs[bottom, first:] - theirs[top, first:],
        )
        a_right, b_right, counts = a[scale:], b[scale:], valid[y + halo, halo:]
        for x in range(shape[1]):
            p = np.float64(a_right[x] - a[x]) * counts[x]
            q = np.float64(b_right[x] - b[x]) * counts[x]
            misfit[y, x], worst[y, x] = (p - q) ** 2, p * p + q * q
    return misfit, worst
