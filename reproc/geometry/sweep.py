"""Where the gates of one sweep lie, as seen from the radar."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Sweep:
    """Evenly spaced rays, clockwise. Angles are in degrees and lengths in metres."""

    longitude: float
    latitude: float
    altitude: float
    elevation: float
    nrays: int
    nbins: int
    rscale: float
    rstart: float = 0.0  # front edge of the first bin
    astart: float = 0.0  # front edge of the first ray, east of north

    @property
    def shape(self) -> tuple[int, int]:
        return self.nrays, self.nbins

    @property
    def azimuth(self) -> np.ndarray:
        return self.astart + (np.arange(self.nrays) + 0.5) * 360 / self.nrays

    @property
    def range(self) -> np.ndarray:
        return self.rstart + (np.arange(self.nbins) + 0.5) * self.rscale

    def same_as(self, other: object) -> bool:
        """Whether the two differ by no more than an antenna's jitter from scan to scan."""
        return (
            isinstance(other, Sweep)
            and self.shape == other.shape
            and abs(self.elevation - other.elevation) < 0.045
            and abs(self.astart - other.astart) < 0.25 * 360 / self.nrays
            and abs(self.range - other.range).max() < 0.05 * self.rscale
            and abs(self.longitude - other.longitude) < 1e-3
            and abs(self.latitude - other.latitude) < 1e-3
            and abs(self.altitude - other.altitude) < 10
        )

    def __str__(self) -> str:
        return f"{self.elevation:.4g}°, {self.nrays} rays of {self.nbins} x {self.rscale:.6g} m"
