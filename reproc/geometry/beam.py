"""The 4/3-earth beam model. Lengths are in metres, heights above sea level, angles in degrees."""

import numpy as np
import pyproj

from reproc.geometry.sweep import Sweep

EFFECTIVE_RADIUS = 6_371_000.0 * 4 / 3
GEOD = pyproj.Geod(ellps="WGS84")


def gate_heights(sweep: Sweep) -> np.ndarray:
    along, up = _from_earth_centre(sweep)
    return np.hypot(along, up) - EFFECTIVE_RADIUS


def ground_ranges(sweep: Sweep) -> np.ndarray:
    """The distance at sea level from the radar to the point below each bin's centre."""
    return EFFECTIVE_RADIUS * np.arctan2(*_from_earth_centre(sweep))


def _from_earth_centre(sweep: Sweep) -> tuple[np.ndarray, np.ndarray]:
    elevation = np.radians(sweep.elevation)
    antenna = EFFECTIVE_RADIUS + sweep.altitude
    return sweep.range * np.cos(elevation), antenna + sweep.range * np.sin(elevation)


def beam_above(sweep: Sweep, ground_range: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slant range and the height at which the beam passes over each ground range."""
    elevation, arc = np.radians(sweep.elevation), ground_range / EFFECTIVE_RADIUS
    stretch = (EFFECTIVE_RADIUS + sweep.altitude) / np.maximum(np.cos(elevation + arc), 1e-12)
    return stretch * np.sin(arc), stretch * np.cos(elevation) - EFFECTIVE_RADIUS


def points_around(
    longitude: float, latitude: float, azimuth: np.ndarray, ground_range: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes, (azimuth, range), along the geodesics from one place."""
    bearing, distance = np.meshgrid(azimuth, ground_range, indexing="ij")
    origin = np.full(bearing.shape, longitude), np.full(bearing.shape, latitude)
    return GEOD.fwd(*origin, bearing, distance)[:2]


def far_range(sweep: Sweep) -> float:
    """The slant range of the last bin's far edge."""
    return sweep.rstart + sweep.nbins * sweep.rscale
