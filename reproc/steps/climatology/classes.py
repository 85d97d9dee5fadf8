"""Rain split by the convective classes of the same frames."""

import dask.array as da
import numpy as np
import xarray as xr

from reproc.conventions.cartesian import DIMS, grid_of
from reproc.conventions.timeline import times_of, with_time_axis
from reproc.conventions.variables import pick_quantity
from reproc.errors import ParameterError
from reproc.lazy.tiles import lazy
from reproc.steps.climatology.coverage import FrameWeights
from reproc.times import format_duration, format_instant

_CONVECTIVE = 2


def split_rain(
    rain: da.Array, data: xr.Dataset, frames: FrameWeights, classes: xr.Dataset
) -> dict[str, da.Array]:
    """The rain that has a class, and the part of it that is convective. The rest is nodata."""
    if not grid_of(classes).same_as(grid := grid_of(data)):
        raise ParameterError(
            "classes",
            f"their grid ({grid_of(classes)}) is not that of the rain ({grid}). "
            "Make both on one grid, or regrid the rain.",
        )
    field = with_time_axis(classes)[pick_quantity(classes, "CLASS")].transpose(*DIMS)
    codes = _at_times(field, frames, rain)
    return {
        "classified": da.where(da.isnan(codes), np.float32(np.nan), rain),
        "convective": da.where(codes == _convective_code(field), rain, np.float32(np.nan)),
    }


def _at_times(field: xr.DataArray, frames: FrameWeights, rain: da.Array) -> da.Array:
    times = times_of(field.coords.to_dataset())
    _check_times(times, frames)
    if not times.size:
        return da.full_like(rain, np.nan)
    if not np.array_equal(times, frames.times):
        field = field.reindex(time=frames.times.astype("datetime64[s]").astype(field["time"].dtype))
    return lazy(field.data).rechunk(rain.chunks)


def _check_times(times: np.ndarray, frames: FrameWeights) -> None:
    """One class must not stand for a whole sum, and classes must not all miss the rain."""
    # The runner cuts batches anywhere, so a sum is judged by its length alone.
    if (longest := int(frames.periods.max())) > 15 * 60:
        raise ParameterError(
            "classes",
            f"a class holds for minutes, not for a sum over {format_duration(longest)}. "
            "Give the result of rain_rate as the input.",
        )
    if times.size and not np.isin(times, frames.times).any():
        raise ParameterError(
            "classes",
            f"none has the time of a rain frame (they start at {format_instant(times[0])}, the "
            f"rain at {format_instant(frames.times[0])}). Make both from the same scans.",
        )


def _convective_code(field: xr.DataArray) -> float:
    meanings = str(field.attrs.get("flag_meanings", "")).lower().split()
    legend = dict(zip(meanings, field.attrs.get("flag_values", ()), strict=False))
    return legend.get("convective", _CONVECTIVE)
