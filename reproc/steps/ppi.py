"""`ppi`: one sweep of a volume on a map grid."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from reproc.algorithms.gridding import where_observed
from reproc.errors import ParameterError, UnusableRadarError, warn
from reproc.geometry.footprint import surroundings
from reproc.geometry.grid import Grid
from reproc.steps.support.polar.gridded import (
    Beam,
    Gridder,
    check_method,
    gridder_for,
    history,
    paint,
)
from reproc.steps.support.polar.map_grid import GridRequest, check_grid
from reproc.steps.support.polar.volumes import Volume, volume_of
from reproc.steps.support.spec import Parameters, Step

_SAME_ELEVATION = 0.1  # degrees
_ALWAYS_LOW = 1.0
_NEARLY_LOWEST = 0.5


def ppi(
    data: xr.DataTree | xr.Dataset,
    *,
    elevation: float | None = None,
    max_elevation: float | None = None,
    grid: GridRequest = None,
    method: Literal["mean", "nearest"] | None = None,
    quantity: str | None = None,
) -> xr.Dataset:
    """The sweep at `elevation`, else the lowest of each time, with `distance` and `QIND`.

    Where the lowest sweep is missing, the next stands in up to `max_elevation`: by default 1°, or
    0.5° above the radar's lowest. Beyond that the frame is missing. The coordinate `elevation`
    says which was used.

    `grid` is data on the wanted grid; or a list of volumes, for one grid that covers them all; or
    a mapping of `projection`, `pixel_size` and either `extent` or `centre` and `size`. The default
    is 1 km, azimuthal equidistant around the radar.

    `mean`, the default for reflectivity and rain, averages the gates of a pixel that holds more
    than two and is bilinear elsewhere, in linear Z. `nearest` takes the gate over its centre.
    """
    _check(locals())
    volume = volume_of(data, quantity)
    gridder = gridder_for(volume.quantity, method)
    angles = np.array([scan.geometry.elevation for scan in volume.scans])
    if elevation is None:
        ranking = _lowest_first(volume, angles, max_elevation)
    else:
        ranking = _nearest_first(volume, angles, elevation)
    available = volume.present[:, ranking]
    chosen, present = ranking[available.argmax(axis=1)], available.any(axis=1)
    used = np.zeros(volume.present.shape, bool)
    used[np.arange(chosen.size), chosen] = present
    usual = volume.scans[ranking[0]]
    fields = {volume.quantity: history(usual.values)}
    attrs = {"product": "PPI", "prodpar": f"{usual.geometry.elevation:.6g}"}
    result = paint(volume, used, volume.grid(grid), partial(_paint, gridder), fields, attrs)
    used_angles = np.where(present, angles[chosen], np.nan)
    return result.assign_coords(elevation=("time", used_angles, {"units": "degrees"}))


def _check(parameters: Parameters) -> None:
    check_grid(parameters["grid"])
    check_method(parameters["method"])
    given = [key for key in ("elevation", "max_elevation") if parameters[key] is not None]
    for key in given:
        if not (math.isfinite(parameters[key]) and -10 <= parameters[key] <= 90):
            raise ParameterError(key, f"{parameters[key]} must be in degrees, from −10 to 90.")
    if len(given) == 2:
        raise ParameterError("max_elevation", "it limits the lowest sweep. Drop it or `elevation`.")


def _lowest_first(volume: Volume, angles: np.ndarray, ceiling: float | None) -> np.ndarray:
    if ceiling is None:
        ceiling = max(_ALWAYS_LOW, angles.min() + _NEARLY_LOWEST)
    low = angles <= ceiling + 1e-3
    if not low.any():
        raise UnusableRadarError(
            f"The lowest sweep of {volume.radar} is at {angles.min():g}°. Raise `max_elevation`."
        )
    if (volume.present.any(axis=1) & ~volume.present[:, low].any(axis=1)).any():
        warn(
            f"At some times {volume.radar} has no sweep up to {ceiling:g}°, so its PPI is missing "
            "then. Raise `max_elevation` to use a higher one."
        )
    return np.flatnonzero(low)


def _nearest_first(volume: Volume, angles: np.ndarray, elevation: float) -> np.ndarray:
    misses = np.abs(angles - elevation).round(3)
    ranking = np.argsort(misses, kind="stable")[: np.count_nonzero(misses < _SAME_ELEVATION)]
    if not ranking.size:
        held = ", ".join(dict.fromkeys(f"{angle:.4g}" for angle in angles))
        raise UnusableRadarError(
            f"{volume.radar} has no {volume.quantity} at {elevation:g}°. "
            f"Choose `elevation` from: {held}."
        )
    return ranking


def _paint(
    gridder: Gridder, beams: Sequence[Beam], tile: Grid, frames: Sequence[np.ndarray]
) -> None:
    (beam,) = beams
    around = surroundings(beam.geometry, tile)
    if around.distance.shape != tile.shape:
        for frame in frames:
            frame.fill(np.nan)
    values, distance, *quality = (frame[around.window] for frame in frames)
    gridder.values(beam, tile, values)
    where_observed(around.distance, values, distance)
    for frame in quality:
        gridder.quality(beam, tile, frame)


STEP = Step(ppi, inputs=("grid",), templates=("grid",), check=_check)
