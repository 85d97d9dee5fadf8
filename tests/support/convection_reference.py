"""Standard CONVECTION in plain numpy and scipy.ndimage, independent of reproc's kernels."""

import numpy as np
from scipy import ndimage


def classify_with_scipy(dbz, etop, vil, dx=1.0, dy=1.0, radius=11.0, area=4.0):
    """CLASS and QIND of one frame. Lengths are in km."""
    down, across = (np.arange(-(radius // d), radius // d + 1) * d for d in (dy, dx))
    disc = (np.hypot(down[:, None], across) <= radius + 1e-9).astype(float)

    def disc_mean(values, counted):
        total = ndimage.convolve(np.where(counted, values, 0.0), disc, mode="constant")
        return total / ndimage.convolve(counted.astype(float), disc, mode="constant")

    def ramp(values, start, end):
        return np.clip((values - start) / (end - start), 0, 1)

    echo, z = dbz > -np.inf, dbz.astype(float)
    with np.errstate(all="ignore"):
        excess = z - 10 * np.log10(disc_mean(10 ** (z / 10), echo))
        ratio = vil / disc_mean(vil, vil > 0)
        tall = np.clip(0.041 * np.exp(0.4 * etop), 0, 1)
        convective = (
            0.30 * np.clip(0.023 * z + 0.09, 0, 1),
            0.15 * tall,
            0.40 * (1 - ramp(excess, 0.95 * z - 33, 0.91 * z - 29)),
            0.15 * np.where(vil == 0, 0, 1 - ramp(ratio, 2.3 * vil - 0.05, 2.95 * vil - 0.05)),
        )
        stratiform = (
            0.30 * np.where(z <= 25, 0.65, np.clip(1.67 - 0.042 * z, 0, 1)),
            0.15 * (1 - tall),
            0.40 * ramp(excess, 0.91 * z - 29, 0.9 * z - 25),
            0.15 * np.where(vil == 0, 1, ramp(ratio, 2.95 * vil - 0.05, 3.5 * vil - 0.05)),
        )
        for_c, for_s = np.nansum(convective, axis=0), np.nansum(stratiform, axis=0)
        quality = np.where(echo, np.sqrt(np.abs(for_c - for_s) / (for_c + for_s)), np.nan)
    labels, _ = ndimage.label(echo & (for_c > for_s) & (z >= 25), np.ones((3, 3)))
    large = (np.bincount(labels.ravel()) * dx * dy >= area)[labels] & (labels > 0)
    return np.where(np.isnan(dbz), np.nan, echo + large * 1.0), quality
