"""Made-up weather for the demo: a front with showers ahead of it, drifting east-north-east.

Positions are kilometres east and north of the domain's centre, and times are minutes. It is a
picture of rain, not a model of it.
"""

from functools import cache, lru_cache

import numpy as np
from scipy.ndimage import map_coordinates

_WIND = (0.55, 0.2)  # km a minute
_TILE = 512  # km after which the texture repeats
_CELLS = 26


@cache
def _noise(seed: int) -> np.ndarray:
    """Unit noise with the falling spectrum of rain fields."""
    wavenumber = np.hypot(np.fft.fftfreq(_TILE)[:, None], np.fft.rfftfreq(_TILE))
    white = np.fft.rfft2(np.random.default_rng(seed).standard_normal((_TILE, _TILE)))
    noise = np.fft.irfft2(white * np.hypot(wavenumber, 1 / 90) ** -1.6)
    return (noise - noise.mean()) / noise.std()


@lru_cache(maxsize=1)
def _noise_at(minutes: float) -> np.ndarray:
    """It changes slowly, by turning from one noise into another."""
    return np.cos(minutes / 70) * _noise(1) + np.sin(minutes / 70) * _noise(2)


def _texture(x: np.ndarray, y: np.ndarray, minutes: float) -> np.ndarray:
    return map_coordinates(_noise_at(minutes), [y % _TILE, x % _TILE], order=1, mode="grid-wrap")


def _bands(x: np.ndarray, y: np.ndarray, texture: np.ndarray) -> np.ndarray:
    across = x - 0.35 * y + 0.0012 * y**2 + 4 * texture
    front = 4.0 * np.exp(-(((across + 62) / 11) ** 2))
    behind = 1.3 * np.exp(-(((across + 95) / 26) ** 2))
    second = 1.6 * np.exp(-(((across + 185) / 18) ** 2))
    return (front + behind + second) * np.exp(0.65 * texture)


def _cells(x: np.ndarray, y: np.ndarray, minutes: float) -> np.ndarray:
    """Showers that grow and decay, each in its own rhythm."""
    low, high = (-45, -115, 2.0, 10, 0), (90, 95, 5.0, 70, np.pi)
    rate = np.zeros(x.shape)
    for east, north, size, peak, phase in np.random.default_rng(3).uniform(low, high, (_CELLS, 5)):
        near = (abs(x - east) < 4 * size) & (abs(y - north) < 4 * size)
        squared = ((x[near] - east) ** 2 + (y[near] - north) ** 2) / size**2
        rate[near] += peak * np.sin(phase + minutes / 45) ** 4 * np.exp(-squared)
    return rate


def reflectivity(
    x: np.ndarray, y: np.ndarray, minutes: float, height: np.ndarray | float = 0.0
) -> np.ndarray:
    """dBZ at `height` km, and −inf where it is dry. Heavier rain reaches higher."""
    x, y = np.broadcast_arrays(x - _WIND[0] * minutes, y - _WIND[1] * minutes)
    texture = _texture(x, y, minutes)
    showers = _cells(x + 2 * texture, y + 2 * _texture(y, x, minutes), minutes)
    rate = _bands(x, y, texture) + showers * np.exp(0.3 * texture)
    top = 3.5 + 1.9 * np.log1p(rate)
    with np.errstate(divide="ignore"):
        dbz = 10 * np.log10(200 * np.maximum(rate - 0.1, 0) ** 1.6) - 30 * (height / top) ** 3
    return np.where(dbz >= 4, dbz, -np.inf)
