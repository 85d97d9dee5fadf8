"""Gabella's two tests for clutter, and the filling of masked pixels."""

from typing import NamedTuple

import numpy as np

from reproc.algorithms.jit import compiled, inner

FILL_REACH = 32  # pixels, within which a masked one looks for neighbours
_FILL_FROM = 4


class Scale(NamedTuple):
    """The tests in a field's own values. A neighbour supports `c` if it exceeds c·gain − shift."""

    gain: float
    shift: float
    dry: float  # what undetect and nodata count as
    echo: float  # 0 dBZ
    undetect: float


@compiled()
def remove_unsupported(
    field: np.ndarray, scale: Scale, least: int, wraps: bool, out: np.ndarray
) -> None:
    """The test of texture: echo with fewer than `least` like neighbours in 5 × 5 goes."""
    ny, nx = field.shape
    for row in range(ny) if wraps else range(2, ny - 2):
        line = field[row]
        for column in range(2, nx - 2):
            if line[column] > scale.undetect:
                bar, like = line[column] * scale.gain - scale.shift, -1  # it is like itself
                for step in (0, -1, 1, -2, 2):
                    other = field[(row + step) % ny if wraps else row + step]
                    for value in other[column - 2 : column + 3]:
                        like += (value if value > scale.undetect else scale.dry) > bar
                    if like >= least:
                        break
                if like < least:
                    out[row, column] = scale.undetect


@compiled()
def remove_thin(field: np.ndarray, scale: Scale, ratio: float, out: np.ndarray) -> None:
    """The test of shape: an echo goes if its pixels are under `ratio` times its boundary pixels.

    Echoes are joined from runs along the rows, so the work grows with the rain and not the grid.
    """
    ny, nx = field.shape
    runs = np.empty((ny * (nx // 2 + 1), 5), np.int32)  # first, stop, parent, pixels, boundary
    firsts, count = np.zeros(ny + 1, np.int64), 0
    for row in range(ny):
        above, column, line = firsts[max(row - 1, 0)], 0, field[row]
        while column < nx:
            if line[column] > scale.echo:
                start = column
                while column < nx and line[column] > scale.echo:
                    column += 1
                runs[count, 0], runs[count, 1], runs[count, 2] = start, column, count
                runs[count, 3] = column - start
                runs[count, 4] = column - start - _inner_pixels(field, row, start, column, scale)
                above = _join(runs, count, above, firsts[row])
                count += 1
            column += 1
        firsts[row + 1] = count
    for row in range(ny):
        for run in range(firsts[row], firsts[row + 1]):
            root = _root(runs, run)
            if runs[root, 3] / runs[root, 4] < ratio:
                out[row, runs[run, 0] : runs[run, 1]] = scale.undetect


@inner()
def _inner_pixels(field: np.ndarray, row: int, start: int, stop: int, scale: Scale) -> int:
    """Those of a run that have echo on all sides."""
    count = full = 0
    for column in range(start, stop) if 0 < row < len(field) - 1 else range(0):
        is_full = (field[row - 1, column] > scale.echo) & (field[row + 1, column] > scale.echo)
        full = (full + 1) * is_full
        count += full >= 3
    return count


@inner()
def _join(runs: np.ndarray, run: int, above: int, stop: int) -> int:
    """Join a run to those above that touch it. Returns the first that may touch the next."""
    while above < stop and runs[above, 1] < runs[run, 0]:
        above += 1
    for other in range(above, stop):
        if runs[other, 0] > runs[run, 1]:
            break
        kept, joined = _root(runs, other), _root(runs, run)
        if kept != joined:
            runs[joined, 2] = kept
            runs[kept, 3] += runs[joined, 3]
            runs[kept, 4] += runs[joined, 4]
    return above


@inner()
def _root(runs: np.ndarray, run: int) -> int:
    while runs[run, 2] != run:
        runs[run, 2] = runs[runs[run, 2], 2]
        run = runs[run, 2]
    return run


def nearest_first(aspect: float) -> np.ndarray:
    """(row, column, weight) of the steps to a pixel's neighbours. A row is `aspect` columns."""
    rows, columns = np.mgrid[-FILL_REACH : FILL_REACH + 1, -FILL_REACH : FILL_REACH + 1]
    squares = ((rows * aspect) ** 2 + columns**2).ravel()
    order = np.argsort(squares, kind="stable")[1:]
    return np.column_stack([rows.ravel()[order], columns.ravel()[order], 1 / squares[order]])


@compiled()
def fill_masked(
    field: np.ndarray, mask: np.ndarray, steps: np.ndarray, per_decibel: float, wraps: bool
) -> None:
    """Lower masked pixels to the 1/d² mean of the nearest that are valid and not masked.

    For reflectivity, rain is exp(`per_decibel` × dBZ), and is what is averaged. For rain it is 0.
    """
    undetect = -np.inf if per_decibel else 0.0
    for row in range(field.shape[0]):
        for column in range(field.shape[1]):
            if mask[row, column] and field[row, column] > undetect:
                mean = _mean_around(field, mask, row, column, steps, per_decibel, wraps)
                if not mean >= field[row, column]:
                    field[row, column] = mean


@inner()
def _mean_around(
    field: np.ndarray,
    mask: np.ndarray,
    row: int,
    column: int,
    steps: np.ndarray,
    per_decibel: float,
    wraps: bool,
) -> float:
    ny, nx = field.shape
    total, weights, found = 0.0, 0.0, 0
    for step in range(len(steps)):
        down, x = row + int(steps[step, 0]), column + int(steps[step, 1])
        y = down % ny
        if (wraps or y == down) and 0 <= x < nx and not mask[y, x] and not np.isnan(field[y, x]):
            rain = np.exp(per_decibel * field[y, x]) if per_decibel else field[y, x]
            total, weights, found = (
                total + rain * steps[step, 2],
                weights + steps[step, 2],
                found + 1,
            )
            if found == _FILL_FROM:
                break
    return np.log(total / weights) / per_decibel if per_decibel else total / weights


@compiled()
def rain_in(field: np.ndarray, cleaned: np.ndarray, per_decibel: float) -> tuple[float, float]:
    """The rain of all pixels, and how much of it went. `per_decibel` is as in `fill_masked`."""
    total = removed = 0.0
    before, after, undetect = field.ravel(), cleaned.ravel(), -np.inf if per_decibel else 0.0
    last, rain = np.nan, 0.0
    for n in range(before.size):
        if before[n] > undetect:
            if before[n] != last:
                last, rain = (
                    before[n],
                    np.exp(per_decibel * before[n]) if per_decibel else before[n],
                )
            total += rain
            if after[n] != before[n]:
                left = np.exp(per_decibel * after[n]) if per_decibel else after[n]
                removed += rain - (left if left == left else 0.0)
    return total, removed
