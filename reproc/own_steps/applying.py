"""Apply a user's function to every frame of a series, lazily."""

import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import cloudpickle
import numpy as np
import xarray as xr

from reproc.aligning.beside import maps_beside
from reproc.conventions import cartesian, polar
from reproc.conventions.stations import as_row, from_row
from reproc.conventions.timeline import present_of, times_of, with_time_axis
from reproc.conventions.variables import COMPANIONS, COUNTERS, pick_quantity, variable
from reproc.errors import InputError, ParameterError, ReprocError
from reproc.lazy import mapping
from reproc.own_steps.code import UserCode, describe_failure, function_of
from reproc.quantities import RAIN, REFLECTIVITIES
from reproc.times import format_instant


@dataclass(frozen=True)
class OwnStepKeys:
    """The keys that every user's step has, and that its function never sees."""

    quantity: str | None = None
    halo: int | None = None
    result_quantity: str | None = None
    result_units: str | None = None

    def __post_init__(self) -> None:
        if self.halo is not None and (not isinstance(self.halo, int) or self.halo < 0):
            raise ParameterError("halo", f"'{self.halo}' must be a number of pixels, 0 or more.")
        name = self.result_quantity
        if name is not None and (not name.isidentifier() or name in _COORDINATES):
            raise ParameterError(
                "result_quantity",
                f"'{name}' cannot name a variable. Use letters, digits and _, as in DBZH or HAIL.",
            )


_COORDINATES = {*cartesian.DIMS, *polar.DIMS, "crs", "present", "cadence", "start_time"}


@dataclass(frozen=True)
class _Call:
    step: str
    code: UserCode
    # Pickled apart, because they may be of classes that exist only once the code is loaded.
    keywords: bytes
    halo: int
    others: tuple[str, ...]  # the arguments that get a map of another input


def map_frames(
    data: xr.Dataset | xr.DataTree,
    step: str,
    code: UserCode,
    keywords: Mapping[str, Any],
    options: OwnStepKeys,
) -> xr.Dataset | xr.DataTree:
    others = {key: own for key, own in keywords.items() if isinstance(own, xr.Dataset)}
    pickled = cloudpickle.dumps({key: own for key, own in keywords.items() if key not in others})
    if isinstance(data, xr.DataTree):
        sweeps = [
            _map_field(s, step, code, pickled, others, options) for s in polar.sweeps_of(data)
        ]
        return polar.volume(sweeps, data.attrs)
    return _map_field(data, step, code, pickled, others, options)


def _map_field(
    data: xr.Dataset,
    step: str,
    code: UserCode,
    keywords: bytes,
    others: Mapping[str, xr.Dataset],
    options: OwnStepKeys,
) -> xr.Dataset:
    if "time" not in data.coords:
        raise InputError(f"Step '{step}' needs a series of frames, not a result over all times.")
    data = as_row(with_time_axis(data))
    field = data[pick_quantity(data, options.quantity, (*REFLECTIVITIES, *RAIN, "CLASS"))]
    dims = polar.DIMS if "azimuth" in field.dims else cartesian.DIMS
    halo = options.halo if dims == cartesian.DIMS else None  # a sweep always comes whole
    stamps = zip(times_of(data).tolist(), present_of(data), strict=True)
    times = tuple(time if present else None for time, present in stamps)
    kernel = partial(_user_step, _Call(step, code, keywords, halo or 0, tuple(others)))
    beside = [maps_beside(key, other, data) for key, other in others.items()]
    mapped = mapping.map_frames if halo is None else partial(mapping.map_tiles, halo=halo)
    (values,) = mapped(
        kernel,
        [field.transpose(*dims).data],
        beside=beside,
        keywords=lambda part, *_: {"times": times[part]},
    )
    return from_row(_with_result(data, field, dims, values, options))


def _with_result(
    data: xr.Dataset, field: xr.DataArray, dims: Sequence[str], values: Any, options: OwnStepKeys
) -> xr.Dataset:
    name = options.result_quantity or str(field.name)
    same = name == field.name
    # The new values need not fit the codes of the input's files.
    attrs = {key: value for key, value in field.attrs.items() if same and key != "odim_encoding"}
    if options.result_units is not None:
        attrs["units"] = options.result_units
    kept = COMPANIONS + COUNTERS if same else COMPANIONS
    others = data.drop_vars([held for held in data.data_vars if held not in kept])
    return others.assign({name: variable(name, dims, values, **attrs)})


def _user_step(
    call: _Call, block: np.ndarray, *others: list[np.ndarray], times: Sequence[int | None]
) -> np.ndarray:
    """`times` is None for an absent frame, which stays nodata."""
    inner = tuple(slice(call.halo, size - call.halo) for size in block.shape[1:])
    result = np.full(block[:, *inner].shape, np.nan, np.float32)
    function = _function(call)
    for number, time in enumerate(times):
        if time is not None:
            maps = (np.array(own[number], np.float32) for own in others)
            bound = partial(function, **dict(zip(call.others, maps, strict=True)))
            result[number] = _apply(call, bound, block[number], time)[inner]
    return result


def _function(call: _Call) -> Callable[[np.ndarray], Any]:
    try:
        return partial(function_of(call.code), **pickle.loads(call.keywords))
    except (Exception, SystemExit) as error:
        cause = describe_failure(error, call.code)
        remedy = " Install it on the workers too." if isinstance(error, ImportError) else ""
    raise ReprocError(f"Step '{call.step}' cannot be loaded on a worker: {cause}.{remedy}")


def _apply(call: _Call, function: Callable, frame: np.ndarray, time: int) -> np.ndarray:
    # Raised outside the handler: the user's exception may not survive the way to the client.
    try:
        made = function(np.array(frame, np.float32, order="C"))
    except (Exception, SystemExit) as error:
        problem = describe_failure(error, call.code)
    else:
        if not (problem := _misfit(made, frame.shape)):
            return np.ma.filled(np.ma.asarray(made).astype(np.float32, copy=False), np.nan)
        problem = f"{call.code.attribute} {problem}"
    raise ReprocError(
        f"Step '{call.step}' failed on the frame of {format_instant(time)}: {problem}"
    )


def _misfit(made: Any, shape: tuple[int, ...]) -> str:
    if not isinstance(made, np.ndarray | xr.DataArray):
        what = "nothing" if made is None else f"a {type(made).__name__}"
        return f"returned {what}. It must return one array of the frame's shape."
    if made.dtype.kind not in "biuf":
        return f"returned values of type {made.dtype}. It must return real numbers."
    if made.shape != shape:
        return (
            f"returned the shape {made.shape}. It must return the shape that it was given, "
            f"{shape}, with any halo."
        )
    return ""
