"""Downscaling by a smooth surface whose mean over each cell is that cell's rain.

The surface is the cube of a bicubic B-spline, cut off at zero. Rain is skewed, and its cube root
is much nearer to a field that a spline can follow.
"""

import numpy as np

from reproc.algorithms.jit import compiled, inner

_ROUNDS = 5
_REACH = 2  # a B-spline's value depends on knots up to this many cells away
_FIT_POINTS = 4  # per side of a cell; enough to tell the surface's mean
SPLINE_HALO = _REACH * (_ROUNDS + 2)  # the rounds, the extension into nodata, the last evaluation
_ZERO = np.float32(0)


def spline(frame: np.ndarray, factor: int, out: np.ndarray) -> None:
    """Fill `out` from a contiguous float32 frame with SPLINE_HALO cells around it."""
    roots = np.cbrt(np.maximum(frame, 0))
    knots = roots
    for _ in range(_REACH):
        knots = _extended(knots)
    knots = np.nan_to_num(knots)
    weights = _basis(min(factor, _FIT_POINTS))
    for _ in range(_ROUNDS):
        roots = _trimmed(roots, _REACH)
        miss = roots - np.cbrt(_cell_means(knots, weights))
        knots = _trimmed(knots, _REACH) + np.where(np.isnan(miss), _ZERO, miss)
    parents = np.ascontiguousarray(_trimmed(frame, SPLINE_HALO))
    _share_out(parents, knots, _basis(factor), out)


def _trimmed(array: np.ndarray, cells: int) -> np.ndarray:
    return array[cells:-cells, cells:-cells]


def _basis(points: int) -> np.ndarray:
    """The weights of five knots in a row (axis 0) at each point across the middle one's cell."""
    t = np.abs((np.arange(points) + 0.5) / points - 0.5 - np.arange(-2, 3)[:, None])
    weights = np.where(t < 1, 2 / 3 - t**2 + t**3 / 2, np.maximum(2 - t, 0) ** 3 / 6)
    return weights.astype(np.float32)


def _extended(knots: np.ndarray) -> np.ndarray:
    """Nodata next to a value becomes the mean of its valid neighbours."""
    extended = knots.copy()
    _extend(knots, extended)
    return extended


@compiled()
def _extend(knots: np.ndarray, out: np.ndarray) -> None:
    for y in range(1, knots.shape[0] - 1):
        for x in range(1, knots.shape[1] - 1):
            if np.isnan(knots[y, x]):
                total, valid = 0.0, 0
                for down in range(-1, 2):
                    for across in range(-1, 2):
                        value = knots[y + down, x + across]
                        total += value if value == value else 0.0
                        valid += value == value
                out[y, x] = total / valid if valid else np.nan


@compiled()
def _cell_means(knots: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The surface's mean over each cell that has all of its knots."""
    points = weights.shape[1]
    means = np.zeros((knots.shape[0] - 4, knots.shape[1] - 4), np.float32)
    line = np.empty(knots.shape[1], np.float32)
    for y in range(means.shape[0]):
        row = means[y]
        for down in range(points):
            _along_y(knots, y, weights, down, line)
            for across in range(points):
                a, b, c, d, e = weights[:, across]
                for x in range(len(row)):
                    root = a * line[x] + b * line[x + 1] + c * line[x + 2]
                    root += d * line[x + 3] + e * line[x + 4]
                    row[x] += root * root * root if root > 0 else _ZERO
    means /= points**2
    return means


@inner()
def _along_y(knots: np.ndarray, y: int, weights: np.ndarray, down: int, line: np.ndarray) -> None:
    line[:] = 0
    for n in range(5):
        weight, row = weights[n, down], knots[y + n]
        for x in range(len(line)):
            line[x] += weight * row[x]


@compiled()
def _share_out(
    parents: np.ndarray, knots: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """Give each parent's rain to its children in proportion to the surface."""
    factor, nx = weights.shape[1], parents.shape[1]
    skip = (knots.shape[1] - nx) // 2 - 2
    line, sums = np.empty(knots.shape[1], np.float32), np.empty(out.shape[1])
    scale, level = np.empty(out.shape[1]), np.empty(out.shape[1], np.float32)
    for y in range(parents.shape[0]):
        sums[:] = 0
        for down in range(factor):
            _along_y(knots, y + skip, weights, down, line)
            row = out[y * factor + down]
            _along_x(line[skip:], weights, row)
            for x in range(len(row)):
                sums[x] += row[x]
        for x in range(nx):
            parent, total = parents[y, x], 0.0
            for n in range(x * factor, (x + 1) * factor):
                total += sums[n]
            shaped = parent > 0 and total > 0  # else the children copy the parent
            for n in range(x * factor, (x + 1) * factor):
                scale[n] = parent * factor**2 / total if shaped else 0.0
                level[n] = _ZERO if shaped else parent
        for down in range(factor):
            row = out[y * factor + down]
            for x in range(len(row)):
                row[x] = row[x] * scale[x] + level[x]


@inner()
def _along_x(line: np.ndarray, weights: np.ndarray, row: np.ndarray) -> None:
    factor = weights.shape[1]
    for x in range(len(row) // factor):
        a, b, c, d, e = line[x], line[x + 1], line[x + 2], line[x + 3], line[x + 4]
        for n in range(factor):
            root = a * weights[0, n] + b * weights[1, n] + c * weights[2, n]
            root += d * weights[3, n] + e * weights[4, n]
            row[np.uint64(x * factor + n)] = root * root * root if root > 0 else _ZERO
