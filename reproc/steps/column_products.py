"""`column_products`: MAX, ETOP and VIL from a volume."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from reproc.algorithms.columns import Columns, Layers, add_sweep
from reproc.aligning.selecting import Selection, Timeline, selected, timelines_of
from reproc.errors import ParameterError, UnusableRadarError
from reproc.geometry.footprint import beam_heights, surroundings
from reproc.geometry.grid import Grid
from reproc.gridding.gridded import Beam, Gridder, check_method, gridder_for, history, paint
from reproc.gridding.map_grid import GridLike, check_grid
from reproc.gridding.scans import all_sweeps, sweeps_in
from reproc.gridding.volumes import volume_of
from reproc.kinds.revisions import for_inexact_decibels
from reproc.kinds.step import SelectingStep
from reproc.quantities import is_reflectivity
from reproc.times import HOUR, Duration, parse_duration

_HIGHEST_TOP = 20.0  # km


class Parameters(NamedTuple):
    layers: Layers
    method: str | None
    quantity: str | None
    max_age: int | None


def column_products(
    data: xr.DataTree | xr.Dataset,
    *,
    grid: GridLike = None,
    method: Literal["mean", "nearest"] | None = None,
    quantity: str | None = None,
    max_layer: Sequence[float] = (1.0, 15.0),
    etop_threshold: float = 4.0,
    vil_layer: Sequence[float] = (1.0, 10.0),
    max_age: Duration | None = None,
) -> xr.Dataset:
    """MAX (named as its quantity, DBZH), ETOP (HGHT, km) and VIL (kg/m²), with `distance`.

    MAX is the highest reflectivity in `max_layer`, in km above sea level. ETOP is the greatest
    height of `etop_threshold` dBZ, at most 20 km. VIL integrates M = (Z / 24000)^(1 / 1.82) g/m³
    over `vil_layer`. Each is nodata where no beam samples its layer. Every sweep is first put on
    the grid as by `ppi`, whose `grid` and `method` these are.

    There is a frame whenever a sweep was scanned. It takes each sweep's latest scan that is at most
    `max_age` old. By default a scan counts until its sweep is due again.
    """
    parameters = _check(grid, method, quantity, max_layer, etop_threshold, vil_layer, max_age)
    volume_of(data, quantity)
    return _combine(data, _select(timelines_of(data), parameters), parameters, grid)


def _select(timelines: Sequence[Timeline], parameters: Parameters) -> Selection:
    return all_sweeps(sweeps_in(timelines, parameters.quantity), parameters.max_age)


def _combine(
    data: xr.DataTree | xr.Dataset, selection: Selection, parameters: Parameters, grid: GridLike
) -> xr.Dataset:
    layers, volume = parameters.layers, volume_of(selected(data, selection), parameters.quantity)
    if not is_reflectivity(volume.quantity):
        raise UnusableRadarError(
            f"Column products need reflectivity, and {volume.radar} gives {volume.quantity}. "
            "Select DBZH or TH."
        )
    painter = partial(_paint, gridder_for(volume.quantity, parameters.method), layers)
    products = {
        volume.quantity: ("MAX", ""),
        "HGHT": ("ETOP", f"{layers.etop_threshold:g}"),
        "VIL": ("VIL", f"{layers.vil_bottom * 1000:g},{layers.vil_top * 1000:g}"),
    }
    fields = {
        name: {"product": product, "prodpar": prodpar, **history(volume.scans[0].values)}
        for name, (product, prodpar) in products.items()
    }
    attrs = {"product": "MAX", "prodpar": ""}
    return paint(volume, volume.present, volume.grid(grid), painter, fields, attrs)


def _check(
    grid: GridLike,
    method: str | None,
    quantity: str | None,
    max_layer: Sequence[float],
    etop_threshold: float,
    vil_layer: Sequence[float],
    max_age: Duration | None,
) -> Parameters:
    check_grid(grid)
    check_method(method)
    age = None if max_age is None else parse_duration(max_age, "max_age")
    if not math.isfinite(etop_threshold):
        raise ParameterError("etop_threshold", f"{etop_threshold} must be a reflectivity in dBZ.")
    reflectivity, liquid = _layer("max_layer", max_layer), _layer("vil_layer", vil_layer)
    layers = Layers(*reflectivity, etop_threshold, _HIGHEST_TOP, *liquid)
    return Parameters(layers, method, quantity, age)


def _layer(key: str, layer: Sequence[float]) -> tuple[float, float]:
    if np.shape(layer) != (2,) or not -1 <= layer[0] < layer[1] <= 100:
        raise ParameterError(key, f"{layer} must be [bottom, top] in km, such as [1, 10].")
    return layer[0], layer[1]


def _paint(
    gridder: Gridder,
    layers: Layers,
    beams: Sequence[Beam],
    tile: Grid,
    frames: Sequence[np.ndarray],
) -> None:
    columns = Columns.unseen(tile.shape)
    maximum, top, liquid, distance, *quality = frames
    distance.fill(np.nan)
    for beam in beams:
        around = surroundings(beam.geometry, tile)
        dbz, index = np.empty((2, *around.distance.shape), np.float32)
        gridder.values(beam, tile, dbz)
        gridder.quality(beam, tile, index)
        add_sweep(columns, around.window, dbz, beam_heights(beam.geometry, tile), index, layers)
        distance[around.window] = around.distance
    maximum[:], top[:], liquid[:] = columns.maximum, columns.top, columns.liquid
    distance[np.isnan(columns.last_dbz)] = np.nan
    for frame in quality:
        frame[:] = columns.quality


STEP = SelectingStep(
    column_products,
    _check,
    grids=("grid",),
    select=_select,
    combine=_combine,
    spin_up=lambda parameters: parameters.max_age or HOUR,  # no sweep has a longer cycle
    revision_by_input=for_inexact_decibels,
)
