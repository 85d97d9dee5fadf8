"""From the gates of a sweep to the pixels of a grid."""

import numpy as np

from reproc.algorithms.jit import compiled, inner


def to_dbz(linear: np.ndarray) -> np.ndarray:
    """Rounded to 0.0001 dB, so that the mean of equal gates is their value and meets thresholds."""
    with np.errstate(divide="ignore"):
        return np.rint(np.log10(linear) * np.float32(1e5)) / np.float32(1e4)


def pick(values: np.ndarray, gates: np.ndarray, pixels: np.ndarray, out: np.ndarray) -> None:
    """Set `pixels` to the values of `gates`, both flat positions, and all others to NaN."""
    whole = out if out.flags.c_contiguous else np.empty(out.shape, out.dtype)
    whole.fill(np.nan)
    _pick(values.ravel(), gates, pixels, whole.ravel())
    if whole is not out:
        out[...] = whole


@compiled()
def _pick(values: np.ndarray, gates: np.ndarray, pixels: np.ndarray, out: np.ndarray) -> None:
    for n in range(gates.size):
        out[pixels[n]] = values[gates[n]]


@compiled()
def where_observed(values: np.ndarray, observations: np.ndarray, out: np.ndarray) -> None:
    """`values`, with NaN wherever `observations` has it."""
    for row in range(len(values)):
        for column in range(values.shape[1]):
            value = values[row, column]
            out[row, column] = np.float32(np.nan) if np.isnan(observations[row, column]) else value


@compiled()
def average(values: np.ndarray, owners: np.ndarray, pixels: np.ndarray, out: np.ndarray) -> None:
    """Set each of `pixels` to the mean of the gates that it owns, leaving out those with NaN."""
    sums, counts = np.zeros(pixels.size), np.zeros(pixels.size, np.int32)
    for ray in range(len(values)):
        for gate in range(values.shape[1]):
            owner, value = owners[ray, gate], values[ray, gate]
            if owner >= 0 and not np.isnan(value):
                sums[np.uint32(owner)] += value
                counts[np.uint32(owner)] += 1
    flat = out.ravel()
    for number in range(pixels.size):
        flat[pixels[number]] = sums[number] / counts[number]


@compiled()
def interpolate(
    values: np.ndarray, azimuth: np.ndarray, astart: float, bins: np.ndarray
) -> np.ndarray:
    """Bilinear in azimuth and range. NaN where the nearest gate is; other NaN gates drop out."""
    nrays, nbins = values.shape
    out = np.full(bins.shape, np.nan, np.float32)
    first_centre, per_degree = astart % 360 + 180 / nrays - 720, nrays / 360
    for row in range(len(bins)):
        for column in range(bins.shape[1]):
            if np.isnan(bins[row, column]):
                continue
            along = min(max(bins[row, column], 0.0), nbins - 1.0)
            across = (azimuth[row, column] - first_centre) * per_degree
            near, left = np.uint32(along), np.uint32(across)
            along, across, left = along - near, across - left, left % np.uint32(nrays)
            far, right = min(near + 1, nbins - 1), left + 1 if left + 1 < nrays else 0
            a, b = values[left, near], values[left, far]
            c, d = values[right, near], values[right, far]
            value = (a + (b - a) * along) * (1 - across) + (c + (d - c) * along) * across
            out[row, column] = _with_gaps(a, b, c, d, along, across) if np.isnan(value) else value
    return out


@inner()
def _with_gaps(a: float, b: float, c: float, d: float, along: float, across: float) -> float:
    nearest = (a if along < 0.5 else b) if across < 0.5 else (c if along < 0.5 else d)
    if np.isnan(nearest):
        return np.nan
    shares = (1 - along) * (1 - across), along * (1 - across), (1 - along) * across, along * across
    total = weight = 0.0
    for corner, value in enumerate((a, b, c, d)):
        if not np.isnan(value):
            total += value * shares[corner]
            weight += shares[corner]
    return total / weight
