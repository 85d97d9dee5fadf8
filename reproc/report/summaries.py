"""Maps over all times, as climatologies and per-pixel scores are, and their cycles."""

import calendar
import itertools
import math
from typing import Any

import dask
import numpy as np
import xarray as xr

from reproc.report.charts import VALUE, Chart, draw_charts
from reproc.report.figures import Picture, pairs_text, picture, units_text, with_units
from reproc.report.maps import Panel, draw_maps
from reproc.report.model import Result
from reproc.report.products import caption
from reproc.report.sampling import SPACE, is_spatial, load, thinned

MOST_FIELDS = 6
MOST_PANELS = 12
CYCLE_PIXELS = 100  # along the longer side

_ORDER = (
    *("total", "convective_share", "mean", "maximum", "frequency", "count", "quantiles"),
    *("wet_fraction", "rmse", "mae", "r", "bias"),
)
_CYCLES = {
    "hour": ("Diurnal cycle", "hour of day (UTC)"),
    "month": ("Annual cycle", "month"),
    "season": ("Annual cycle", "season"),
    "year": ("Year by year", "year"),
}


def summary_pictures(result: Result, brief: bool) -> list[Picture]:
    """`brief` leaves the first statistic and the availability."""
    data = load(result)
    names = _statistics(data, 1 if brief else MOST_FIELDS)
    groups = [dim for dim in _CYCLES if data.sizes.get(dim, 0) > 1]
    # With groups the cycles tell most, so fewer maps are drawn.
    most_panels = [MOST_PANELS if n == 0 and not brief else 4 for n in range(len(names))]
    small = thinned(data[names])
    panels, means = dask.compute(
        [_panels(small[name], most) for name, most in zip(names, most_panels, strict=True)],
        _area_means(thinned(data[names], CYCLE_PIXELS)) if groups else None,
    )
    cycles = [drawn for dim in groups for drawn in _cycle_pictures(result, means, dim)]
    return cycles + [
        picture(draw_maps([Panel(*pair) for pair in shown]), caption(result, shown[0][1]))
        for shown in panels
    ]


def _statistics(data: xr.Dataset, most: int) -> list[str]:
    names = [str(n) for n, v in data.data_vars.items() if is_spatial(v) and v.dtype.kind in "fiub"]
    names.sort(key=lambda name: (_ORDER.index(name) if name in _ORDER else len(_ORDER), name))
    last = [name for name in ("availability", "n") if name in names]
    return [name for name in names if name not in last][:most] + last


def _panels(field: xr.DataArray, most: int) -> list[tuple[str, xr.DataArray]]:
    dims = [str(dim) for dim in field.dims if dim not in SPACE]
    cells = list(itertools.product(*(range(field.sizes[dim]) for dim in dims)))
    stride = math.ceil(len(cells) / most)
    maps = [field.isel(dict(zip(dims, cell, strict=True))) for cell in cells[::stride]]
    return [(", ".join(_group_title(m[dim]) for dim in dims), m) for m in maps]


def _group_title(coordinate: xr.DataArray) -> str:
    value: Any = coordinate.values[()]
    match coordinate.name:
        case "hour":
            return f"{value:02}–{value + 1:02} UTC"
        case "month":
            return calendar.month_abbr[value]
        case "season" | "year":
            return str(value)
        case "threshold":
            return f"≥ {value:g} {units_text(coordinate.attrs.get('units'))}".strip()
    return pairs_text({coordinate.name: value.item() if value.dtype.kind == "f" else value})


def _area_means(data: xr.Dataset) -> xr.Dataset:
    return xr.Dataset({name: _area_mean(field) for name, field in data.data_vars.items()})


def _area_mean(field: xr.DataArray) -> xr.DataArray:
    """Over the valid pixels. Reflectivity is averaged in linear Z, where undetect is 0."""
    space = [dim for dim in SPACE if dim in field.dims]
    decibels = field.attrs.get("units") == "dBZ"
    linear = 10 ** (field.astype(float) / 10) if decibels else field.astype(float)
    count = linear.count(space)
    mean = linear.sum(space) / count.where(count > 0)
    if decibels:
        mean = 10 * xr.apply_ufunc(np.log10, mean.where(mean > 0), dask="allowed")
    return mean.assign_attrs(field.attrs)


def _cycle_charts(means: xr.Dataset, dim: str) -> list[list[Chart]]:
    """The charts along `dim`, in groups that have the same lines."""
    groups: dict[tuple[str, ...], list[Chart]] = {}
    for name, values in means.data_vars.items():
        if dim in values.dims:
            lines = tuple(str(other) for other in values.dims if other != dim)
            rows = values.reset_coords(drop=True).to_dataframe(VALUE).reset_index()
            title = with_units(str(name), values.attrs.get("units"))
            groups.setdefault(lines, []).append(Chart(title, rows, dim, lines, _CYCLES[dim][1]))
    return list(groups.values())


def _cycle_pictures(result: Result, means: xr.Dataset, dim: str) -> list[Picture]:
    parts = (
        f"{_CYCLES[dim][0]}: the mean over the valid pixels of an even sample of the grid",
        pairs_text(result.sweep),
    )
    text = "; ".join(filter(None, parts)) + "."
    return [picture(draw_charts(charts), text) for charts in _cycle_charts(means, dim)]
