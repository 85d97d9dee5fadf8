"""The cookbook's ways to split cells of rain, and the quality of the result.

Each method fills `out` from a contiguous float32 frame that has the method's halo around it.
A neighbour that is NaN takes the parent's value.
"""

import numpy as np

from reproc.algorithms.jit import compiled, inner

CASCADE_HALO = 2  # a neighbour's children depend on that neighbour's own neighbours
QUALITY_PER_HALVING = 0.95
_ZERO = np.float32(0)


def cascade(frame: np.ndarray, factor: int, out: np.ndarray) -> None:
    """Halve the cells until they are `factor` times smaller. Each halving renews the halo."""
    for _ in range(factor.bit_length() - 2):
        finer = np.empty([2 * size - 4 for size in frame.shape], np.float32)
        _halve(frame, 0, finer)
        frame = finer
    _halve(frame, 1, out)


@compiled()
def _halve(frame: np.ndarray, skip: int, out: np.ndarray) -> None:
    # The inner loop has no branch and stores side by side, so it runs on many cells at once.
    nx = out.shape[1] // 2
    children = np.empty((4, nx), np.float32)
    for row in range(out.shape[0] // 2):
        north, level = frame[row + skip, skip:], frame[row + skip + 1, skip:]
        south = frame[row + skip + 2, skip:]
        for x in range(nx):
            parent = level[x + 1]
            above = _weight(north[x + 1], parent) + parent
            below = _weight(south[x + 1], parent) + parent
            west, east = _weight(level[x], parent), _weight(level[x + 2], parent)
            w1 = above + west + _weight(north[x], parent)
            w2 = above + east + _weight(north[x + 2], parent)
            w3 = below + west + _weight(south[x], parent)
            w4 = below + east + _weight(south[x + 2], parent)
            scale = np.float32(4) * parent / ((w1 + w2) + (w3 + w4))
            wet = parent > 0
            children[0, x] = scale * w1 if wet else parent
            children[1, x] = scale * w2 if wet else parent
            children[2, x] = scale * w3 if wet else parent
            children[3, x] = scale * w4 if wet else parent
        for half in range(2):
            line, left, right = out[2 * row + half], children[2 * half], children[2 * half + 1]
            for x in range(nx):
                line[2 * x], line[2 * x + 1] = left[x], right[x]


@inner()
def _weight(neighbour: np.float32, parent: np.float32) -> np.float32:
    known = neighbour if neighbour == neighbour else parent
    return known if known > 0 else _ZERO  # a negative weight could make a child negative


@compiled()
def bilinear(frame: np.ndarray, factor: int, out: np.ndarray) -> None:
    """Interpolate between the cell centres. The halo is 1."""
    offsets = ((np.arange(factor) + 0.5) / factor - 0.5).astype(np.float32)
    before, after = np.maximum(-offsets, _ZERO), np.maximum(offsets, _ZERO)
    for y in range(out.shape[0]):
        row, sub = y // factor + 1, y % factor
        level, beside = frame[row], frame[row - 1 if offsets[sub] < 0 else row + 1]
        pull, line = abs(offsets[sub]), out[y]
        for x in range(len(level) - 2):
            parent = level[x + 1]
            west = _blend(level[x], beside[x], pull, parent)
            centre = _blend(parent, beside[x + 1], pull, parent)
            east = _blend(level[x + 2], beside[x + 2], pull, parent)
            for n in range(factor):
                value = centre + before[n] * (west - centre) + after[n] * (east - centre)
                line[np.uint64(x * factor + n)] = value


@inner()
def _blend(near: np.float32, far: np.float32, pull: np.float32, parent: np.float32) -> np.float32:
    near, far = near if near == near else parent, far if far == far else parent
    return near + pull * (far - near)


def replicate(frame: np.ndarray, factor: int, out: np.ndarray) -> None:
    """Children copy their parent. There is no halo."""
    out.reshape(len(frame), factor, -1)[:] = frame.repeat(factor, axis=1)[:, None]


@compiled()
def split_quality(frame: np.ndarray, factor: int) -> np.ndarray:
    """For each cell within a halo of 1, the share of its quality that its children keep."""
    kept = np.empty((frame.shape[0] - 2, frame.shape[1] - 2), np.float32)
    halvings = QUALITY_PER_HALVING ** np.log2(factor)
    for y in range(kept.shape[0]):
        for x in range(kept.shape[1]):
            parent, valid, difference = frame[y + 1, x + 1], -1, 0.0
            for down in range(3):
                for across in range(3):
                    step = abs(frame[y + down, x + across] - parent)
                    valid += step == step
                    difference += step if step == step else 0.0
            contrast = difference / max(valid, 1)
            share = halvings * (0.5 + valid / 16) / (1 + contrast) if factor > 1 else 1.0
            kept[y, x] = share if parent == parent else np.nan
    return kept
