"""Finding the pixels of a long sum that rain cannot explain."""

import numpy as np
from scipy import ndimage

from reproc.algorithms.jit import compiled

_CLASSES, _RARE, _SETTLED = 50, 0.05, 1.0  # of the histogram; the last is in mm
_STEP, _LEVELS = 0.01, 1024  # of the logarithm, in which medians are taken
_NARROW, _WIDE = 5, 20  # pixels to each side
_SIGMAS = 5
_EIGHT = np.ones((3, 3), bool)


def by_histogram(total: np.ndarray) -> np.ndarray:
    """Outside the bounds within which the classes of the histogram are not rare."""
    values = total[np.isfinite(total)].astype(np.float64)
    bounds, moved = np.array([0, values.max(initial=0)]), np.inf
    while (
        moved > _SETTLED and (values := values[(values >= bounds[0]) & (values <= bounds[1])]).size
    ):
        counts, edges = np.histogram(values, _CLASSES)
        rare, mode = np.flatnonzero(counts < _RARE * counts.max()), counts.argmax()
        first = max(rare[rare < mode], default=0)
        last = min(rare[rare > mode], default=_CLASSES - 1)
        moved, bounds = abs(edges[[first, last + 1]] - bounds).max(), edges[[first, last + 1]]
    return (total < bounds[0]) | (total > bounds[1])


def by_neighbours(total: np.ndarray, factor: float, wraps: bool) -> np.ndarray:
    """Where the sum is `factor` times more or less than the median around it, and abruptly so.

    What is narrow always counts. What is wider counts only if it has a sharp rim, as a spoke or a
    blocked sector has and a mountain has not.
    """
    if wraps:
        padded = np.pad(total, [(2 * _WIDE, 2 * _WIDE), (0, 0)], "wrap")
        return by_neighbours(padded, factor, False)[2 * _WIDE : -2 * _WIDE]
    valid = np.isfinite(total)
    if not (wet := total[valid & (total > 0)]).size:
        return np.zeros(total.shape, bool)
    logs = np.log(np.where(valid, total / np.median(wet), 1).clip(1e-3)) / _STEP + _LEVELS // 2
    levels = np.where(valid, np.rint(logs).clip(0, _LEVELS - 1), -1).astype(np.int16)
    near = abs(levels - _medians(levels, _NARROW))
    noise = 1.4826 * np.median(near[valid & (total > 0)])
    bar = max(np.log(factor) / _STEP, _SIGMAS * noise)
    far = levels - _medians(levels, _WIDE)
    smooth = _medians(levels, 1)
    sharp = _sharp(far > bar, far, smooth) | _sharp(-far > bar, -far, -smooth, smooth >= 0)
    return valid & (sharp | ((near > bar) & (abs(far) > bar / 2)))


def _sharp(
    odd: np.ndarray, excess: np.ndarray, levels: np.ndarray, valid: np.ndarray | None = None
) -> np.ndarray:
    """The regions of `odd` at whose rim the levels fall by half their excess, in one pixel."""
    valid = levels >= 0 if valid is None else valid
    regions, count = ndimage.label(odd & valid, _EIGHT)
    beside = np.where(valid & ~odd, levels, np.int16(2 * _LEVELS))
    lowest = ndimage.minimum_filter(beside, 3, mode="nearest")
    rim = (regions > 0) & (lowest < 2 * _LEVELS)
    falls, heights = (
        np.bincount(regions[rim], own[rim], count + 1) for own in (levels - lowest, excess)
    )
    return ((falls >= heights / 2) & (heights > 0))[regions]


@compiled()
def _medians(levels: np.ndarray, reach: int) -> np.ndarray:
    """In a square around each pixel, by a histogram that slides along the row. −1 is nodata."""
    (ny, nx), out = levels.shape, levels.copy()
    for row in range(ny):
        counts, held, below, median = np.zeros(_LEVELS, np.int32), 0, 0, _LEVELS // 2
        for column in range(-reach, nx):
            for sign in range(-1, 2, 2):  # a column leaves the square, and one enters
                x = column + reach if sign > 0 else column - reach - 1
                if x < 0 or x >= nx:
                    continue
                for y in range(max(row - reach, 0), min(row + reach + 1, ny)):
                    level = levels[y, x]
                    if level >= 0:
                        counts[level] += sign
                        held += sign
                        below += sign * (level < median)
            if column >= 0 and levels[row, column] >= 0:
                while below > held // 2:
                    median -= 1
                    below -= counts[median]
                while below + counts[median] <= held // 2:
                    below, median = below + counts[median], median + 1
                out[row, column] = median
    return out
