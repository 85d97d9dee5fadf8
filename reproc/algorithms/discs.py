"""Means over a disc around each pixel."""

import numpy as np

from reproc.algorithms.jit import compiled, inner

SLACK = 1 + 1e-6  # a pixel centre on the rim belongs to the disc, however its size was rounded


@compiled()
def disc_means(values: np.ndarray, radius: float, dx: np.ndarray, dy: float) -> np.ndarray:
    """At each positive value, the mean of the positive values within `radius`; elsewhere NaN.

    `dx` is the pixel width in each row. Running sums would lose weak echo beside strong echo and
    depend on where a tile begins, so each row is summed outwards, in the same order everywhere.
    """
    ny, nx = values.shape
    reach = int(radius * SLACK / dy)
    sums, counts = np.zeros((ny, nx), np.float32), np.zeros((ny, nx), np.float32)
    for row in range(ny):
        first, end = _occupied(values[row])
        if first == end:
            continue
        widest = min(int(radius * SLACK / dx[row]), nx)
        first, end = max(first - widest, 0), min(end + widest, nx)
        line, ones = _padded(values[row, first:end], widest)
        run, number = (
            line[widest : widest + end - first].copy(),
            ones[widest:][: end - first].copy(),
        )
        width = 0
        for away in range(reach, -1, -1):
            chord = np.sqrt(max((radius * SLACK) ** 2 - (away * dy) ** 2, 0.0))
            while width < min(int(chord / dx[row]), widest):
                width += 1
                _add_two(run, line[widest - width :], line[widest + width :])
                _add_two(number, ones[widest - width :], ones[widest + width :])
            for target in range(row - away, row + away + 1, max(2 * away, 1)):
                if 0 <= target < ny:
                    _add(sums[target, first:end], run)
                    _add(counts[target, first:end], number)
    for row in range(ny):
        for n in range(nx):
            mean = sums[row, n] / counts[row, n]
            sums[row, n] = mean if values[row, n] > 0 else np.float32(np.nan)
    return sums


@inner()
def _occupied(line: np.ndarray) -> tuple[int, int]:
    first, end = 0, line.size
    while first < end and not line[first] > 0:
        first += 1
    while first < end and not line[end - 1] > 0:
        end -= 1
    return first, end


@inner()
def _padded(values: np.ndarray, margin: int) -> tuple[np.ndarray, np.ndarray]:
    """The positive values, and 1 for each of them, with zeros elsewhere and on both sides."""
    line = np.zeros(values.size + 2 * margin, np.float32)
    ones = np.zeros_like(line)
    inner_line, inner_ones = line[margin:], ones[margin:]
    for n in range(values.size):
        inner_line[n] = values[n] if values[n] > 0 else np.float32(0)
        inner_ones[n] = values[n] > 0
    return line, ones


@inner()
def _add_two(total: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    for n in range(total.size):
        total[n] += left[n] + right[n]


@inner()
def _add(total: np.ndarray, part: np.ndarray) -> None:
    for n in range(total.size):
        total[n] += part[n]
