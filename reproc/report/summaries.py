"""Maps over all times, as climatologies and per-pixel scores are, and their cycles."""

import calendar
import itertools
import math
from collections.abc import Sequence
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from reproc.report.charts import VALUE, Chart, draw_charts
from reproc.report.figures import Picture, Section, pairs_text, picture, units_text, with_units
from reproc.report.maps import Panel, draw_maps
from reproc.report.products import caption
from reproc.report.sampling import (
    COVERAGE,
    SPACE,
    Result,
    load,
    most_telling,
    shrunk,
    thinned,
)

MOST_FIELDS = 6
MOST_PANELS = 12
CYCLE_PIXELS = 100  # along the longer side

_SWEEP = " sweep"  # no dimension is called this
_CYCLES = {
    "hour": ("Diurnal cycle", "hour of day (UTC)"),
    "month": ("Annual cycle", "month"),
    "season": ("Annual cycle", "season"),
    "year": ("Year by year", "year"),
}


def add_summaries(section: Section, results: Sequence[Result], brief: bool) -> None:
    """The cycles, with a line for each result, and then the maps. `brief` leaves one statistic."""
    datasets = [load(result) for result in results]
    names = _statistics(datasets[0], 1 if brief else MOST_FIELDS)
    if groups := [dim for dim in _CYCLES if datasets[0].sizes.get(dim, 0) > 1]:
        means = dask.compute(*(_area_means(thinned(d[names], CYCLE_PIXELS)) for d in datasets))
        section.pictures += [p for dim in groups for p in _cycle_pictures(results, means, dim)]
    for number, name in enumerate(names):
        # With groups the cycles tell most, so fewer maps are drawn.
        most = MOST_PANELS if number == 0 and not brief else 4
        count = 1 if name in COVERAGE else len(results)  # it is much the same in all
        for result, data in zip(results[:count], datasets, strict=False):
            _add_map(section, result, shrunk(data[name]), most)


def _add_map(section: Section, result: Result, field: xr.DataArray, most: int) -> None:
    (panels,) = dask.compute(panels_of(field, most))
    if shown := [Panel(title, values) for title, values in panels if values.notnull().any()]:
        section.pictures.append(picture(draw_maps(shown), caption(result, field)))
    if empty := [title for title, values in panels if values.isnull().all()]:
        where = f" for {'; '.join(empty)}" if shown else ""
        section.notes.append(f"{caption(result, field)[:-1]}: only nodata to draw{where}.")


def _statistics(data: xr.Dataset, most: int) -> list[str]:
    names = [name for name in most_telling(data) if not name.endswith(("_low", "_high"))]
    last = [name for name in COVERAGE if name in names]
    return [name for name in names if name not in last][:most] + last


def panels_of(field: xr.DataArray, most: int) -> list[tuple[str, xr.DataArray]]:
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
        case "season" | "year" | "product":
            return str(value)
        case "period":
            return f"{value:g} years"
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


def _cycle_chart(
    results: Sequence[Result], means: Sequence[xr.Dataset], name: str, dim: str
) -> Chart:
    parts = [
        mean[name]
        .reset_coords(drop=True)
        .to_dataframe(VALUE)
        .reset_index()
        .assign(**{_SWEEP: pairs_text(result.sweep)})
        for result, mean in zip(results, means, strict=True)
    ]
    values = means[0][name]
    lines = [_SWEEP] * (len(results) > 1) + [str(other) for other in values.dims if other != dim]
    title = with_units(name.replace("_", " "), values.attrs.get("units"))
    limits = (0, 1.03) if name == "availability" else None
    return Chart(title, pd.concat(parts), dim, tuple(lines), _CYCLES[dim][1], limits)


def _cycle_pictures(
    results: Sequence[Result], means: Sequence[xr.Dataset], dim: str
) -> list[Picture]:
    """Charts that have the same lines share a figure."""
    groups: dict[Sequence[str], list[Chart]] = {}
    for name, values in means[0].data_vars.items():
        if dim in values.dims:
            chart = _cycle_chart(results, means, str(name), dim)
            groups.setdefault(chart.lines, []).append(chart)
    sweep = "" if results[1:] else pairs_text(results[0].sweep)
    text = "; ".join(filter(None, (f"{_CYCLES[dim][0]}, averaged over a sample of pixels", sweep)))
    return [picture(draw_charts(charts), f"{text}.") for charts in groups.values()]
