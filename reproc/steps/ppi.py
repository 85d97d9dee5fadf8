"""`ppi`: one sweep of a volume on a map grid."""

from collections.abc import Sequence
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from reproc.algorithms.gridding import where_observed
from reproc.aligning.selecting import Selection, Timeline, selected, timelines_of
from reproc.errors import ParameterError, UnusableRadarError, warn
from reproc.geometry.footprint import surroundings
from reproc.geometry.grid import Grid
from reproc.gridding.gridded import Beam, Gridder, check_method, gridder_for, history, paint
from reproc.gridding.map_grid import GridLike, check_grid
from reproc.gridding.scans import ScannedSweeps, one_sweep, sweeps_in
from reproc.gridding.volumes import Volume, volume_of
from reproc.kinds.step import SelectingStep

_SAME_ELEVATION = 0.1  # degrees
_ALWAYS_LOW = 1.0
_NEARLY_LOWEST = 0.5


class Parameters(NamedTuple):
    elevation: float | None
    max_elevation: float | None
    method: str | None
    quantity: str | None


def ppi(
    data: xr.DataTree | xr.Dataset,
    *,
    elevation: float | None = None,
    max_elevation: float | None = None,
    grid: GridLike = None,
    method: Literal["mean", "nearest"] | None = None,
    quantity: str | None = None,
) -> xr.Dataset:
    """Every scan of the sweep at `elevation`, else of the lowest, with `distance` and `QIND`.

    The frames have that sweep's own times. Of sweeps at one elevation it is the one that reaches
    farthest. Where the lowest was missed, the next stands in up to `max_elevation`: by default 1°,
    or 0.5° above the radar's lowest. Beyond that the frame is missing. The coordinate `elevation`
    says which was used.

    `grid` is data on the wanted grid; or a list of volumes, for one grid that covers them all; or
    a mapping of `projection`, `pixel_size` and either `extent` or `centre` and `size`. The default
    is 1 km, azimuthal equidistant around the radar.

    `mean`, the default for reflectivity and rain, averages the gates of a pixel that holds more
    than two and is bilinear elsewhere, in linear Z. `nearest` takes the gate over its centre.
    """
    parameters = _check(elevation, max_elevation, grid, method, quantity)
    volume_of(data, quantity)
    return _combine(data, _select(timelines_of(data), parameters), parameters, grid)


def _select(timelines: Sequence[Timeline], parameters: Parameters) -> Selection:
    sweeps = sweeps_in(timelines, parameters.quantity)
    selection = one_sweep(sweeps, _ranking(sweeps, parameters))
    scanned = sweeps.timetable.at(selection.times).present.any(axis=1)
    if parameters.elevation is None and (scanned & (selection.picks < 0).all(axis=0)).any():
        warn(
            f"At some times {sweeps.radar} has no sweep up to {_ceiling(sweeps, parameters):g}°, "
            "so its PPI is missing then. Raise `max_elevation` to use a higher one."
        )
    return selection


def _combine(
    data: xr.DataTree | xr.Dataset, selection: Selection, parameters: Parameters, grid: GridLike
) -> xr.Dataset:
    volume = volume_of(selected(data, selection), parameters.quantity)
    painter = partial(_paint, gridder_for(volume.quantity, parameters.method))
    usual, used = volume.scans[_ranking(volume, parameters)[0]], volume.present
    fields = {volume.quantity: history(usual.values)}
    attrs = {"product": "PPI", "prodpar": f"{usual.geometry.elevation:.6g}"}
    result = paint(volume, used, volume.grid(grid), painter, fields, attrs)
    angles = np.where(used.any(axis=1), volume.angles[used.argmax(axis=1)], np.nan)
    return result.assign_coords(elevation=("time", angles, {"units": "degrees"}))


def _check(
    elevation: float | None,
    max_elevation: float | None,
    grid: GridLike,
    method: str | None,
    quantity: str | None,
) -> Parameters:
    check_grid(grid)
    check_method(method)
    for key, angle in ("elevation", elevation), ("max_elevation", max_elevation):
        if angle is not None and not -10 <= angle <= 90:
            raise ParameterError(key, f"{angle} must be in degrees, from −10 to 90.")
    if elevation is not None and max_elevation is not None:
        raise ParameterError("max_elevation", "it limits the lowest sweep. Drop it or `elevation`.")
    return Parameters(elevation, max_elevation, method, quantity)


def _ranking(volume: Volume | ScannedSweeps, parameters: Parameters) -> np.ndarray:
    """The sweeps that may be used, the best first."""
    if parameters.elevation is None:
        return _lowest_first(volume, _ceiling(volume, parameters))
    return _nearest_first(volume, parameters.elevation)


def _ceiling(volume: Volume | ScannedSweeps, parameters: Parameters) -> float:
    given = parameters.max_elevation
    return max(_ALWAYS_LOW, volume.angles.min() + _NEARLY_LOWEST) if given is None else given


def _lowest_first(volume: Volume | ScannedSweeps, ceiling: float) -> np.ndarray:
    low = volume.angles <= ceiling + 1e-3
    if not low.any():
        raise UnusableRadarError(
            f"The lowest sweep of {volume.radar} is at {volume.angles.min():g}°. "
            "Raise `max_elevation`."
        )
    return np.flatnonzero(low)


def _nearest_first(volume: Volume | ScannedSweeps, elevation: float) -> np.ndarray:
    angles = volume.angles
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


STEP = SelectingStep(ppi, _check, grids=("grid",), select=_select, combine=_combine)
