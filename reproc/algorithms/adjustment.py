"""Spreading the differences between gauges and radar, by inverse distance or by kriging.

Places are (x, y, z) in km, so that maps and the sphere are treated alike. Each target takes its
nearest gauges. Neighbouring pixels mostly have the same ones, so a system is solved once for each
set of gauges, in its dual form, and a pixel then costs one covariance for each.
"""

from typing import NamedTuple

import numpy as np

from reproc.algorithms.jit import compiled, inner

INVERSE_DISTANCE, SIMPLE, ORDINARY, DRIFT = range(4)

_SILL = 0.9  # the rest, up to 1, is the gauges' own error
_LEAST_SPREAD = 0.05  # mm; radar values that differ less give no drift
_SOFTENING = 0.5  # mm under the root of `scaled`
_STEPS, _REACH = 512, 24  # of the covariance's table: in one range, and in ranges
_COVARIANCE = _SILL * np.exp(-np.arange(_STEPS * _REACH + 2) / _STEPS)
_SLOTS = 4096  # solved systems that are remembered
_TIE = 1e-13  # of two gauges at one distance, the first is the nearer


class Scheme(NamedTuple):
    kind: int
    neighbours: int
    range_km: float


class Gauges(NamedTuple):
    """Those that have a pair of values."""

    places: np.ndarray
    radar: np.ndarray
    errors: np.ndarray  # what is spread
    marks: np.ndarray  # random numbers, whose sum names a set of gauges


class _Work(NamedTuple):
    """Memory that all targets of a frame share."""

    covariance: np.ndarray
    keys: np.ndarray
    members: np.ndarray  # (slot, neighbour)
    solutions: np.ndarray  # (slot, neighbour + 2): the dual weights, the mean and the drift
    weights: np.ndarray  # by gauge
    near: np.ndarray  # (6, gauge): x, y, z, tie, squared distance and weight of the candidates
    system: np.ndarray  # (neighbour + 3, neighbour)


def gauges_for(scheme: Scheme, places: np.ndarray, gauge: np.ndarray, radar: np.ndarray) -> Gauges:
    radar = radar.astype(np.float64)
    errors = (gauge - radar) / (_scale(radar) if scheme.kind == SIMPLE else 1)
    marks = np.random.default_rng(0).integers(1, 2**56, radar.size)
    return Gauges(np.ascontiguousarray(places), radar, errors, marks)


def adjusted_map(
    radar: np.ndarray, rows: np.ndarray, columns: np.ndarray, gauges: Gauges, scheme: Scheme
) -> np.ndarray:
    """A pixel lies at (a·u, a·v + b, c), for its row's (a, b, c) and its column's (u, v)."""
    result = np.array(radar, np.float32, order="C")
    _map(result, rows, columns, gauges, scheme, _work(gauges, scheme))
    return result


def left_out(
    radar: np.ndarray, places: np.ndarray, own: np.ndarray, gauges: Gauges, scheme: Scheme
) -> np.ndarray:
    """The estimate at each place without the gauge `own`, which is −1 where it has none."""
    targets = np.column_stack([places, radar]).astype(np.float64)
    _points(targets, own, gauges, scheme, _work(gauges, scheme))
    return targets[:, 3]


def _scale(radar: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(radar, 0) + _SOFTENING)


def _work(gauges: Gauges, scheme: Scheme) -> _Work:
    size, most = gauges.radar.size, scheme.neighbours
    return _Work(
        *(_COVARIANCE, np.zeros(_SLOTS, np.int64), np.empty((_SLOTS, most), np.int64)),
        *(np.empty((_SLOTS, most + 2)), np.empty(size), np.empty((6, size))),
        np.empty((most + 3, most)),
    )


@compiled()
def _map(
    field: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    gauges: Gauges,
    scheme: Scheme,
    work: _Work,
) -> None:
    """Squares of 128, 32 and 8 pixels each narrow down the gauges that their pixels can have."""
    (ny, nx), size = field.shape, gauges.radar.size
    lists, counts = np.empty((4, size), np.int64), np.full(4, size)
    targets, circle = np.empty((64, 4)), np.empty(4)
    for n in range(size):
        lists[0, n] = n
    across = -(-nx // 128)
    for square in range(-(-ny // 128) * across * 256):
        big, middle, small = square >> 8, square >> 4 & 15, square & 15
        top = big // across * 128 + (middle >> 2) * 32 + (small >> 2) * 8
        left = big % across * 128 + (middle & 3) * 32 + (small & 3) * 8
        if top >= ny or left >= nx:
            continue
        count = _gather(field, rows, columns, top, left, targets)
        for level in range(0 if square & 255 == 0 else 1 if small == 0 else 2, 2 + (count > 0)):
            _circle(rows, columns, top, left, 128 >> 2 * level, circle)
            wide, narrow = lists[level, : counts[level]], lists[level + 1]
            counts[level + 1] = _narrow(wide, circle, gauges, scheme.neighbours, work, narrow)
        if count and _estimate(targets[:count], lists[3, : counts[3]], gauges, scheme, work):
            _scatter(targets, top, left, field)


@compiled()
def _points(
    targets: np.ndarray, own: np.ndarray, gauges: Gauges, scheme: Scheme, work: _Work
) -> None:
    size = gauges.radar.size
    others, near, circle = np.empty(size, np.int64), np.empty(size, np.int64), np.zeros(4)
    for target in range(len(targets)):
        count = size - (own[target] >= 0)
        for n in range(count):
            others[n] = n + (0 <= own[target] <= n)
        for axis in range(3):
            circle[axis] = targets[target, axis]
        count = _narrow(others[:count], circle, gauges, scheme.neighbours, work, near)
        _estimate(targets[target : target + 1], near[:count], gauges, scheme, work)


@inner()
def _gather(
    field: np.ndarray, rows: np.ndarray, columns: np.ndarray, top: int, left: int, out: np.ndarray
) -> int:
    """The place and value of a square's valid pixels, to and fro, so that each is near the last."""
    count, width = 0, min(8, field.shape[1] - left)
    for row in range(top, min(top + 8, field.shape[0])):
        for step in range(width):
            column = left + (width - 1 - step if row & 1 else step)
            out[count, 0] = rows[row, 0] * columns[column, 0]
            out[count, 1] = rows[row, 0] * columns[column, 1] + rows[row, 1]
            out[count, 2], out[count, 3] = rows[row, 2], field[row, column]
            count += field[row, column] == field[row, column]
    return count


@inner()
def _scatter(targets: np.ndarray, top: int, left: int, field: np.ndarray) -> None:
    count, width = 0, min(8, field.shape[1] - left)
    for row in range(top, min(top + 8, field.shape[0])):
        for step in range(width):
            column = left + (width - 1 - step if row & 1 else step)
            if field[row, column] == field[row, column]:
                field[row, column] = targets[count, 3]
                count += 1


@inner()
def _circle(
    rows: np.ndarray, columns: np.ndarray, top: int, left: int, side: int, out: np.ndarray
) -> None:
    """The centre of a square, and a radius that holds it."""
    bottom, right = min(top + side, len(rows)) - 1, min(left + side, len(columns)) - 1
    for corner in range(5):
        row = (top + bottom) // 2 if corner == 0 else top if corner & 1 else bottom
        column = (left + right) // 2 if corner == 0 else left if corner < 3 else right
        x, z = rows[row, 0] * columns[column, 0], rows[row, 2]
        y = rows[row, 0] * columns[column, 1] + rows[row, 1]
        if corner == 0:
            out[0], out[1], out[2], out[3] = x, y, z, 0.0
        out[3] = max(out[3], np.sqrt((x - out[0]) ** 2 + (y - out[1]) ** 2 + (z - out[2]) ** 2))


@inner()
def _narrow(
    wide: np.ndarray, circle: np.ndarray, gauges: Gauges, most: int, work: _Work, out: np.ndarray
) -> int:
    """Those of `wide` that can be among the nearest of any point in the circle, nearest first."""
    at, squares, best, held = gauges.places, work.near[4], work.near[5], 0
    for n in range(wide.size):
        x, y, z = at[wide[n], 0] - circle[0], at[wide[n], 1] - circle[1], at[wide[n], 2] - circle[2]
        squares[n] = square = x * x + y * y + z * z
        if held < most or square < best[held - 1]:
            place = held = min(held + 1, most)
            while place > 1 and best[place - 2] > square:
                best[place - 1], out[place - 1] = best[place - 2], out[place - 2]
                place -= 1
            best[place - 1], out[place - 1] = square, n
    reach, count = (np.sqrt(best[held - 1]) + 2 * circle[3] + 1e-6) ** 2, held
    for n in range(held):
        squares[out[n]], out[n] = np.inf, wide[out[n]]
    for n in range(wide.size):
        if squares[n] <= reach:
            out[count] = wide[n]
            count += 1
    return count


@inner()
def _estimate(
    targets: np.ndarray, found: np.ndarray, gauges: Gauges, scheme: Scheme, work: _Work
) -> bool:
    """Adjust the targets' values. False if the gauges around agree with the radar, as when dry."""
    near, most, differ = work.near, min(scheme.neighbours, found.size), False
    for n in range(found.size):
        differ |= gauges.errors[found[n]] != 0
        for axis in range(3):
            near[axis, n] = gauges.places[found[n], axis]
        near[3, n] = 1 + _TIE * found[n]
    mean = drift = 0.0
    xs, ys, zs, ties, squares = near[0], near[1], near[2], near[3], near[4]
    for target in range(len(targets) if differ else 0):
        x, y, z, radar = (
            targets[target, 0],
            targets[target, 1],
            targets[target, 2],
            targets[target, 3],
        )
        for n in range(found.size):
            squares[n] = ((xs[n] - x) ** 2 + (ys[n] - y) ** 2 + (zs[n] - z) ** 2 + 1e-12) * ties[n]
        if _nearest_first(found, most, near) or target == 0:
            mean, drift = _weigh(found, most, gauges, scheme, work)
        error = _spread(near, most, scheme, work.covariance) + mean + drift * radar
        scale = np.sqrt(max(radar, 0) + _SOFTENING) if scheme.kind == SIMPLE else 1.0
        targets[target, 3] = max(radar + scale * error, 0.0)
    return differ


@inner(inline="always")
def _nearest_first(found: np.ndarray, most: int, near: np.ndarray) -> bool:
    """Exchange gauges until the first `most` are the nearest. True if any was exchanged."""
    changed = False
    while True:
        farthest, closest = 0.0, np.inf
        for n in range(most):
            farthest = max(farthest, near[4, n])
        for n in range(most, found.size):
            closest = min(closest, near[4, n])
        if farthest <= closest:
            return changed
        leaving, coming, changed = 0, most, True
        while near[4, leaving] != farthest:
            leaving += 1
        while near[4, coming] != closest:
            coming += 1
        found[leaving], found[coming] = found[coming], found[leaving]
        for row in range(5):
            near[row, leaving], near[row, coming] = near[row, coming], near[row, leaving]


@inner(inline="always")
def _spread(near: np.ndarray, most: int, scheme: Scheme, covariance: np.ndarray) -> float:
    total = weights = 0.0
    if scheme.kind == INVERSE_DISTANCE:
        for n in range(most):
            weight = 1 / near[4, n]
            total, weights = total + weight * near[5, n], weights + weight
        return total / weights
    steps = _STEPS / scheme.range_km
    for n in range(most):
        total += _covariance(near[4, n], steps, covariance) * near[5, n]
    return total


@inner(inline="always")
def _covariance(square: float, steps: float, table: np.ndarray) -> float:
    place = min(np.sqrt(square) * steps, _STEPS * _REACH)
    below = np.uint32(place)
    return table[below] + (place - below) * (table[below + np.uint32(1)] - table[below])


@inner()
def _weigh(
    found: np.ndarray, most: int, gauges: Gauges, scheme: Scheme, work: _Work
) -> tuple[float, float]:
    """Give the nearest gauges their weights. Returns the mean, and the factor of the radar."""
    if scheme.kind == INVERSE_DISTANCE:
        for n in range(most):
            work.near[5, n] = gauges.errors[found[n]]
        return 0.0, 0.0
    key = 0
    for n in range(most):
        key += gauges.marks[found[n]]
    slot = key % _SLOTS
    if work.keys[slot] != key:
        work.keys[slot] = key
        for n in range(most):
            work.members[slot, n] = found[n]
        _solve(work.members[slot, :most], gauges, scheme, work, work.solutions[slot])
    for n in range(most):
        work.weights[work.members[slot, n]] = work.solutions[slot, n]
    for n in range(most):
        work.near[5, n] = work.weights[found[n]]
    return work.solutions[slot, most], work.solutions[slot, most + 1]


@inner()
def _solve(
    members: np.ndarray, gauges: Gauges, scheme: Scheme, work: _Work, out: np.ndarray
) -> None:
    """By Cholesky's factor. Three more rows carry the errors, ones and the radar through it."""
    size, at, rows, steps = members.size, gauges.places, work.system, _STEPS / scheme.range_km
    for i in range(size):
        for j in range(i):
            a, b = members[i], members[j]
            square = (at[a, 0] - at[b, 0]) ** 2 + (at[a, 1] - at[b, 1]) ** 2
            rows[i, j] = _covariance(square + (at[a, 2] - at[b, 2]) ** 2, steps, work.covariance)
        rows[i, i] = rows[size + 1, i] = 1.0
        rows[size, i], rows[size + 2, i] = gauges.errors[members[i]], gauges.radar[members[i]]
    has_drift = scheme.kind == DRIFT and _variance(rows[size + 2], size) >= _LEAST_SPREAD**2
    for j in range(size):
        inverse = 1.0
        for i in range(j, size + (1 if scheme.kind == SIMPLE else 3)):
            rest = rows[i, j]
            for n in range(j):
                rest -= rows[i, n] * rows[j, n]
            inverse = 1 / np.sqrt(rest) if i == j else inverse
            rows[i, j] = inverse if i == j else rest * inverse
    mean, drift = (0.0, 0.0) if scheme.kind == SIMPLE else _trend(rows, size, has_drift)
    for i in range(size - 1, -1, -1):
        rest = rows[size, i] - mean * rows[size + 1, i] - drift * rows[size + 2, i]
        for n in range(i + 1, size):
            rest -= rows[n, i] * out[n]
        out[i] = rest * rows[i, i]
    out[size], out[size + 1] = mean, drift


@inner()
def _variance(values: np.ndarray, size: int) -> float:
    total = squares = 0.0
    for n in range(size):
        total, squares = total + values[n], squares + values[n] ** 2
    return squares / size - (total / size) ** 2


@inner()
def _trend(rows: np.ndarray, size: int, has_drift: bool) -> tuple[float, float]:
    """The mean and the radar's factor, by least squares on the three rows that were carried."""
    ones = mixed = radar = with_ones = with_radar = 0.0
    for n in range(size):
        error, one, value = rows[size, n], rows[size + 1, n], rows[size + 2, n]
        ones, mixed, radar = ones + one * one, mixed + one * value, radar + value * value
        with_ones, with_radar = with_ones + one * error, with_radar + value * error
    drift = (
        (ones * with_radar - mixed * with_ones) / (ones * radar - mixed**2) if has_drift else 0.0
    )
    return (with_ones - drift * mixed) / ones, drift
