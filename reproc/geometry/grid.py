"""A north-up map grid."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from reproc.geometry.datums import crs_of, projection

if TYPE_CHECKING:
    import pyproj

# Producers round corners differently. Grids this close, as a share of a pixel, are the same.
TOLERANCE = 0.05


@dataclass(frozen=True)
class Grid:
    """Outer edges and pixel sizes in metres (degrees on a longitude-latitude grid).

    `x` and `y` are in the grid's own datum. Longitudes and latitudes are WGS 84.
    """

    projdef: str
    west: float
    north: float
    dx: float
    dy: float
    nx: int
    ny: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.ny, self.nx

    @property
    def east(self) -> float:
        return self.west + self.nx * self.dx

    @property
    def south(self) -> float:
        return self.north - self.ny * self.dy

    @property
    def x(self) -> np.ndarray:
        return self.west + (np.arange(self.nx) + 0.5) * self.dx

    @property
    def y(self) -> np.ndarray:
        return self.north - (np.arange(self.ny) + 0.5) * self.dy

    @property
    def crs(self) -> "pyproj.CRS":
        return crs_of(self.projdef)

    def to_lonlat(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return projection(self.projdef)(x, y, inverse=True)

    def from_lonlat(self, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return projection(self.projdef)(lon, lat)

    def corners(self) -> dict[str, tuple[float, float]]:
        """Longitude and latitude of the outer corners, by ODIM's names."""
        x = np.array([self.west, self.east, self.west, self.east])
        y = np.array([self.north, self.north, self.south, self.south])
        points = zip(("UL", "UR", "LL", "LR"), *self.to_lonlat(x, y), strict=True)
        return {name: (float(lon), float(lat)) for name, lon, lat in points}

    def window(self, rows: slice, columns: slice) -> "Grid":
        top, bottom, _ = rows.indices(self.ny)
        left, right, _ = columns.indices(self.nx)
        west, north = self.west + left * self.dx, self.north - top * self.dy
        return replace(self, west=west, north=north, nx=right - left, ny=bottom - top)

    def same_as(self, other: object) -> bool:
        """Whether the pixels lie at the same places, however the projections are spelt."""
        if not isinstance(other, Grid) or self.shape != other.shape:
            return False
        if self == other:
            return True
        across, down = np.meshgrid([0, self.nx / 2, self.nx], [0, self.ny / 2, self.ny])
        x, y = other.west + across * other.dx, other.north - down * other.dy
        if other.projdef != self.projdef:
            x, y = self.from_lonlat(*other.to_lonlat(x, y))
        shift = np.hypot((x - self.west) / self.dx - across, (self.north - y) / self.dy - down)
        return bool(np.all(shift <= TOLERANCE))

    def __str__(self) -> str:
        unit = "°" if self.crs.is_geographic else " m"
        lon, lat = self.corners()["UL"]
        return (
            f"{self.nx}x{self.ny} pixels of {self.dx:.6g}x{self.dy:.6g}{unit}, "
            f"upper left {lon:.3f}°E {lat:.3f}°N, {self.projdef}"
        )
