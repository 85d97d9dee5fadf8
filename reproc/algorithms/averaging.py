"""Means over the pixels of a coarser or differently placed cell. NaN is nodata."""

import numpy as np

from reproc.algorithms.jit import compiled


def block_means(frames: np.ndarray, factor: int, accept: float) -> np.ndarray:
    """The mean of each factor × factor block, where the share `accept` of its pixels is valid."""
    count, ny, nx = frames.shape
    means = np.empty((count, ny // factor, nx // factor), np.float32)
    needed = max(int(np.ceil(accept * factor**2 - 1e-9)), 1)
    for frame, out in zip(frames, means, strict=True):
        _block_means(np.ascontiguousarray(frame, np.float32), factor, needed, out)
    return means


@compiled()
def _block_means(frame: np.ndarray, factor: int, needed: int, out: np.ndarray) -> None:
    sums, counts = np.empty(frame.shape[1]), np.empty(frame.shape[1], np.int32)
    for row in range(out.shape[0]):
        sums[:], counts[:] = 0.0, 0
        for line in range(row * factor, (row + 1) * factor):
            for x in range(frame.shape[1]):
                value = frame[line, x]
                sums[x] += value if value == value else 0.0
                counts[x] += value == value
        for column in range(out.shape[1]):
            total, valid = 0.0, 0
            for x in range(column * factor, (column + 1) * factor):
                total, valid = total + sums[x], valid + counts[x]
            out[row, column] = total / valid if valid >= needed else np.nan


def weighted_means(
    frames: np.ndarray, starts: np.ndarray, pixels: np.ndarray, shares: np.ndarray, accept: float
) -> np.ndarray:
    """Each frame's flat means by sparse weights, where valid pixels fill the share `accept`."""
    means = np.empty((len(frames), len(starts) - 1), np.float32)
    needed = max(accept - 1e-5, 1e-12)  # the shares are rounded
    for frame, out in zip(frames, means, strict=True):
        flat = np.ascontiguousarray(frame, np.float32).reshape(-1)
        _weighted_means(flat, starts, pixels, shares, needed, out)
    return means


@compiled()
def _weighted_means(
    flat: np.ndarray,
    starts: np.ndarray,
    pixels: np.ndarray,
    shares: np.ndarray,
    needed: float,
    out: np.ndarray,
) -> None:
    for cell in range(len(out)):
        total, valid = 0.0, 0.0
        for entry in range(np.uint32(starts[cell]), np.uint32(starts[cell + 1])):
            value, share = flat[np.uint32(pixels[entry])], np.float64(shares[entry])
            if value == value:
                total, valid = total + share * value, valid + share
        out[cell] = total / valid if valid >= needed else np.nan


def to_linear(decibels: np.ndarray) -> np.ndarray:
    return np.exp(decibels * np.float32(np.log(10) / 10))


def to_decibels(linear: np.ndarray) -> np.ndarray:
    """Zero becomes −inf, which is undetect."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(linear)
