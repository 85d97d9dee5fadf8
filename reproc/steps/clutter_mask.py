"""`clutter_mask`: the pixels that a long sum shows to be cluttered or blocked."""

from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from reproc.algorithms.masks import by_histogram, by_neighbours
from reproc.checks import number
from reproc.conventions.groups import covered_instants, group_coord, group_keys
from reproc.conventions.timeline import periods_of
from reproc.conventions.variables import pick_quantity
from reproc.errors import InputError, ParameterError, choose, warn
from reproc.gridding.resampling import gridded
from reproc.kinds.step import WholeStep
from reproc.lazy.mapping import map_frames
from reproc.times import DAY

_SHORT = 28 * DAY
_ATTRS = {"long_name": "clutter mask", "flag_values": [0, 1], "flag_meanings": "clean masked"}


def clutter_mask(
    total: xr.Dataset, *, method: Literal["local", "histogram"] = "local", factor: float = 1.3
) -> xr.Dataset:
    """`mask`: 1 where a long sum is too high or too low to be rain, 0 elsewhere, or nodata.

    `total` is the result of `climatology` or of `accumulate`, as a map or a sweep. Sums by year
    give a mask for each year, and any other series is added up first.

    `local` masks what differs abruptly, and by `factor`, from the median around it, and so spares
    wet mountains. `histogram` masks all values that are rare in the whole field.
    """
    rule, factor = _check(method, factor)
    data = gridded(total)
    field = data[pick_quantity(data, None, ("total", "ACRR"))]
    dims = ("azimuth", "range") if "azimuth" in field.dims else ("y", "x")
    if not set(dims) <= set(field.dims) or field.attrs.get("units", "mm") != "mm":
        raise InputError("A mask is made from a map of a long sum: the `total` of a climatology.")
    field = (_without_time(field, data) if "time" in field.dims else field).transpose(..., *dims)
    kernel = partial(_masks, rule, factor, dims[0] == "azimuth")
    (masks,) = map_frames(kernel, [field.data.reshape(-1, *field.shape[-2:])], pixels=1)
    attrs = _ATTRS | ({"grid_mapping": "crs"} if "crs" in field.coords else {})
    mask = xr.Variable(field.dims, masks.reshape(field.shape), attrs)
    return xr.Dataset({"mask": mask}, field.coords, data.attrs)


def _check(method: str, factor: float) -> tuple[str, float]:
    if number("factor", factor) <= 1:
        raise ParameterError("factor", f"must be above 1, such as 1.3, not {factor}.")
    return choose("method", method, ("local", "histogram")), float(factor)


def _without_time(field: xr.DataArray, data: xr.Dataset) -> Any:
    periods = periods_of(data)
    field = field.drop_vars([name for name, own in field.coords.items() if "time" in own.dims])
    if periods.size > 1 and periods.min() >= 365 * DAY:
        years = group_coord(group_keys(covered_instants(data), "year"), "year")
        return field.rename(time="year").assign_coords(year=years)
    if 0 < periods.sum() < _SHORT:
        warn("The sum behind the mask is shorter than a month, so real showers will be masked.")
    return field.mean("time") * periods.size  # a gap does not make a pixel look dry


def _masks(method: str, factor: float, wraps: bool, totals: np.ndarray) -> np.ndarray:
    find = (
        by_histogram
        if method == "histogram"
        else partial(by_neighbours, factor=factor, wraps=wraps)
    )
    return np.where(np.isnan(totals), np.nan, list(map(find, totals))).astype(np.float32)


STEP = WholeStep(clutter_mask, _check, uses_quality=False)
