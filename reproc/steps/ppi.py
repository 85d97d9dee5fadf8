"""`ppi`: one sweep of a volume on a map grid."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from reproc.algorithms.gridding import where_observed
from reproc.aligning.selecting import Lane, Selection, lanes_of, selected
from reproc.errors import ParameterError, UnusableRadarError, warn
from reproc.geometry.footprint import surroundings
from reproc.geometry.grid import Grid
from reproc.gridding.gridded import Beam, Gridder, check_method, gridder_for, history, paint
from reproc.gridding.map_grid import GridRequest, check_grid
from reproc.gridding.scans import Sweeps, one_sweep, sweeps_in
from reproc.gridding.volumes import Volume, volume_of
from reproc.kinds.step import Parameters, Step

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
    parameters = {key: value for key, value in locals().items() if key != "data"}
    _check(parameters)
    volume_of(data, quantity)
    return _combine(selected(data, _select(lanes_of(data), parameters)), **parameters)


def _select(lanes: Sequence[Lane], parameters: Parameters) -> Selection:
    sweeps = sweeps_in(lanes, parameters["quantity"])
    selection = one_sweep(sweeps, _ranking(sweeps, parameters))
    scanned = sweeps.timetable.at(selection.times).present.any(axis=1)
    if parameters["elevation"] is None and (scanned & (selection.picks < 0).all(axis=0)).any():
        warn(
            f"At some times {sweeps.radar} has no sweep up to {_ceiling(sweeps, parameters):g}°, "
            "so its PPI is missing then. Raise `max_elevation` to use a higher one."
        )
    return selection


def _combine(data: xr.DataTree | xr.Dataset, **parameters: Any) -> xr.Dataset:
    """Of the sweeps of `data`, at most one is present at each time."""
    volume = volume_of(data, parameters["quantity"])
    painter = partial(_paint, gridder_for(volume.quantity, parameters["method"]))
    usual, used = volume.scans[_ranking(volume, parameters)[0]], volume.present
    fields = {volume.quantity: history(usual.values)}
    attrs = {"product": "PPI", "prodpar": f"{usual.geometry.elevation:.6g}"}
    result = paint(volume, used, volume.grid(parameters["grid"]), painter, fields, attrs)
    angles = np.where(used.any(axis=1), volume.angles[used.argmax(axis=1)], np.nan)
    return result.assign_coords(elevation=("time", angles, {"units": "degrees"}))


def _check(parameters: Parameters) -> None:
    check_grid(parameters["grid"])
    check_method(parameters["method"])
    given = [key for key in ("elevation", "max_elevation") if parameters[key] is not None]
    for key in given:
        if not (math.isfinite(parameters[key]) and -10 <= parameters[key] <= 90):
            raise ParameterError(key, f"{parameters[key]} must be in degrees, from −10 to 90.")
    if len(given) == 2:
        raise ParameterError("max_elevation", "it limits the lowest sweep. Drop it or `elevation`.")


def _ranking(volume: Volume | Sweeps, parameters: Parameters) -> np.ndarray:
    """The sweeps that may be used, the best first."""
    if parameters["elevation"] is None:
        return _lowest_first(volume, _ceiling(volume, parameters))
    return _nearest_first(volume, parameters["elevation"])


def _ceiling(volume: Volume | Sweeps, parameters: Parameters) -> float:
    given = parameters["max_elevation"]
    return max(_ALWAYS_LOW, volume.angles.min() + _NEARLY_LOWEST) if given is None else given


def _lowest_first(volume: Volume | Sweeps, ceiling: float) -> np.ndarray:
    low = volume.angles <= ceiling + 1e-3
    if not low.any():
        raise UnusableRadarError(
            f"The lowest sweep of {volume.radar} is at {volume.angles.min():g}°. "
            "Raise `max_elevation`."
        )
    return np.flatnonzero(low)


def _nearest_first(volume: Volume | Sweeps, elevation: float) -> np.ndarray:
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


STEP = Step(
    ppi, inputs=("grid",), templates=("grid",), check=_check, select=_select, combine=_combine
)
