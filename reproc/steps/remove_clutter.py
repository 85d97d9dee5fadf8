"""`remove_clutter`: Gabella's filter, and a mask of the pixels that are always cluttered."""

from functools import cache, partial
from math import log
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from reproc.algorithms import clutter
from reproc.aligning.beside import maps_beside
from reproc.checks import number, whole
from reproc.conventions import cartesian, polar
from reproc.conventions.timeline import periods_of, with_time_axis
from reproc.conventions.variables import pick_quantity, with_task
from reproc.errors import InputError, ParameterError, UnusableRadarError
from reproc.gridding.resampling import gridded
from reproc.gridding.volumes import radar_name
from reproc.kinds.step import FrameStep
from reproc.lazy.mapping import map_frames
from reproc.quantities import RAIN, REFLECTIVITIES, is_reflectivity
from reproc.times import HOUR

Data = TypeVar("Data", xr.Dataset, xr.DataTree)

_ZR_A, _ZR_B = 200.0, 1.6
_DRY_DBZ = -32.0
_SLACK = 5e-5  # dB; a difference of exactly `contrast` in the files' own steps is not less
_MEASURES = {"original_rain": "before", "removed_rain": "removed by"}


class Parameters(NamedTuple):
    gabella: bool
    contrast: float
    neighbours: int
    compactness: float
    quantity: str | None


def remove_clutter(
    data: Data,
    *,
    mask: xr.Dataset | None = None,
    gabella: bool = True,
    contrast: float = 6.0,
    neighbours: int = 6,
    compactness: float = 1.3,
    quantity: str | None = None,
) -> Data:
    """Maps or a volume of reflectivity or rain, in which clutter has become undetect.

    By Gabella's tests, an echo is clutter if fewer than `neighbours` of the 24 around it come
    within `contrast` dB of it, or if its patch has under `compactness` times as many pixels as its
    boundary. Rain counts as Z = 200 R^1.6.

    Then a pixel whose `mask` is above 0 takes the mean of the four nearest others, if that is
    lower. The mask is one map, or one for each year as `clutter_mask` makes them.

    `original_rain` and `removed_rain` give, for each time, the rain of all pixels added up.
    """
    parameters = _check(mask, gabella, contrast, neighbours, compactness, quantity)
    if not isinstance(data, xr.DataTree):
        return _cleaned(gridded(data, quantity=quantity), mask, parameters)
    wanted = [quantity.upper()] if quantity else [*REFLECTIVITIES, *RAIN]
    sweeps = polar.sweeps_of(data)
    if not (held := [name for name in wanted if any(name in sweep for sweep in sweeps)]):
        raise UnusableRadarError(f"{radar_name(data)} has no {wanted[0]}. Choose with `quantity`.")
    parameters = parameters._replace(quantity=held[0])
    cleaned = [_cleaned(own, mask, parameters) if held[0] in own else own for own in sweeps]
    return polar.volume(cleaned, data.attrs)


def _check(
    mask: object,
    gabella: bool,
    contrast: float,
    neighbours: int,
    compactness: float,
    quantity: str | None,
) -> Parameters:
    if mask is None and not gabella:
        raise ParameterError("gabella", "without it and without a `mask`, nothing is removed.")
    if number("contrast", contrast) <= 0:
        raise ParameterError("contrast", f"must be above 0 dB, not {contrast}.")
    least, ratio = whole("neighbours", neighbours, 0, 24), number("compactness", compactness)
    return Parameters(bool(gabella), float(contrast), least, ratio, quantity)


def _cleaned(data: xr.Dataset, mask: Any, parameters: Parameters) -> xr.Dataset:
    data = with_time_axis(data)
    name = pick_quantity(data, parameters.quantity, (*REFLECTIVITIES, *RAIN))
    dims = polar.DIMS if "azimuth" in data.dims else cartesian.DIMS
    if not (is_reflectivity(name) or name in RAIN) or set(data[name].dims) != set(dims):
        raise InputError(f"Clutter is removed from maps or sweeps of reflectivity or rain: {name}.")
    hours = periods_of(data) / HOUR if name == "ACRR" else np.ones(data.sizes["time"])
    if not hours.all():
        raise InputError("This sum does not say how long it is. Declare its `cadence`.")
    values, *rain = map_frames(
        partial(_clean, parameters, is_reflectivity(name), dims == polar.DIMS, _aspect(data)),
        [data[name].transpose(*dims).data],
        [np.float32, np.float64, np.float64],
        beside=[] if mask is None else [maps_beside("mask", mask, data)],
        keywords=lambda times, *_: {"hours": hours[times]},
        per_time=2,
    )
    attrs = {k: v for k, v in data[name].attrs.items() if mask is None or k != "odim_encoding"}
    units = {"units": "mm" if name == "ACRR" else "mm h-1"}
    measures = {
        key: xr.Variable("time", own, {"long_name": f"rain {text} the clutter filter", **units})
        for (key, text), own in zip(_MEASURES.items(), rain, strict=True)
    }
    field = xr.Variable(dims, values, with_task(attrs, "reproc.remove_clutter"))
    return data.assign({name: field, **measures})


def _aspect(data: xr.Dataset) -> float:
    """A pixel's height over its width. A ray counts as one gate."""
    if not {"x", "y", "crs"} <= set(data.coords):
        return 1.0
    grid = cartesian.grid_of(data)
    shrink = np.cos(np.radians(grid.y.mean())) if grid.crs.is_geographic else 1
    return float(grid.dy / (grid.dx * shrink))


def _clean(
    parameters: Parameters,
    decibels: bool,
    wraps: bool,
    aspect: float,
    block: np.ndarray,
    masks: list[np.ndarray] | None = None,
    *,
    hours: np.ndarray,
) -> tuple[np.ndarray, ...]:
    block = np.ascontiguousarray(block, np.float32).view()
    block.flags.writeable = False  # as some are; the other kind would be compiled anew
    cleaned, rain = block.copy(), np.zeros((2, len(block)))
    per_decibel = log(10) / (10 * _ZR_B) if decibels else 0.0
    for n, (frame, out) in enumerate(zip(block, cleaned, strict=True)):
        if parameters.gabella:
            scale = _scale(parameters.contrast, decibels, float(hours[n]))
            clutter.remove_unsupported(frame, scale, parameters.neighbours, wraps, out)
            clutter.remove_thin(frame, scale, parameters.compactness, out)
        if masks:
            clutter.fill_masked(out, masks[n] > 0, _steps(aspect), per_decibel, wraps)
        rain[:, n] = clutter.rain_in(frame, out, per_decibel)
    return cleaned, *rain * (_rate(0) if decibels else 1)


_steps = cache(clutter.nearest_first)


def _rate(dbz: float) -> float:
    return (10 ** (dbz / 10) / _ZR_A) ** (1 / _ZR_B)


def _scale(contrast: float, decibels: bool, hours: float) -> clutter.Scale:
    if decibels:
        return clutter.Scale(1.0, contrast - _SLACK, _DRY_DBZ, _SLACK, -np.inf)
    gain = _rate(_SLACK - contrast) / _rate(0)
    return clutter.Scale(gain, 0.0, _rate(_DRY_DBZ) * hours, _rate(_SLACK) * hours, 0.0)


STEP = FrameStep(
    remove_clutter, _check, inputs=("mask",), takes_summaries=True, measures=tuple(_MEASURES)
)
