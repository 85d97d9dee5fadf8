"""Maps of one variable, side by side on one colour scale."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from reproc.report.colours import Scale, scale_for
from reproc.report.figures import label, with_units
from reproc.report.sampling import MAP_PIXELS


class Panel(NamedTuple):
    title: str
    field: xr.DataArray  # computed; (y, x) or (azimuth, range)


def draw_maps(panels: Sequence[Panel]) -> Figure:
    fields = [_for_display(panel.field) for panel in panels]
    scale = scale_for(fields)
    columns = len(panels) if len(panels) <= 4 else 3 if len(panels) in (5, 6, 9) else 4
    rows = math.ceil(len(panels) / columns)
    width = 2.8 if columns < 4 else 2.3
    west, east, south, north = _extent(fields[0])
    height = width * np.clip(abs((north - south) / (east - west)), 0.4, 1.4)
    single = len(panels) == 1
    figure = Figure(
        (
            columns * width + (0.55 if single else 1.2),
            rows * (height + 0.2) + (0.9 if single else 0.35),
        )
    )
    grid = figure.subplots(rows, columns, squeeze=False, sharex=True, sharey=True).ravel()
    for axes, panel, field in zip(grid, panels, fields, strict=False):
        _draw(axes, field, scale)
        axes.set_title(label(panel.title, 40 if columns < 4 else 30))
        axes.label_outer()
    for axes in grid[len(panels) :]:
        axes.set_axis_off()
    _colour_bar(figure, list(grid), fields[0], scale, below=single)
    return figure


def _for_display(field: xr.DataArray) -> xr.DataArray:
    if field.name == "distance":
        field = (field / 1000).assign_attrs(field.attrs, units="km")
    if field.name == "n":
        field = field.where(field > 0)  # nothing was compared there, which is not dry
    return _from_above(field) if "azimuth" in field.dims else field.transpose("y", "x")


def _from_above(field: xr.DataArray) -> xr.DataArray:
    """A sweep on a square, by the nearest gate, with slant range as the radius."""
    azimuth, ranges = field["azimuth"].values, field["range"].values
    gate = _step(field["range"])
    reach = ranges[-1] + gate / 2
    x = (np.arange(MAP_PIXELS) + 0.5) * 2 * reach / MAP_PIXELS - reach
    east, north = np.meshgrid(x, x[::-1])
    turn = (np.degrees(np.arctan2(east, north)) - azimuth[0]) / 360
    rays = np.round(turn * azimuth.size).astype(int) % azimuth.size
    bins = np.round((np.hypot(east, north) - ranges[0]) / gate).astype(int)
    values = field.transpose("azimuth", "range").values[rays, bins.clip(0, ranges.size - 1)]
    values = np.where((bins >= 0) & (bins < ranges.size), values, np.nan)
    return xr.DataArray(values, {"y": x[::-1], "x": x}, ("y", "x"), field.name, field.attrs)


def _step(axis: xr.DataArray) -> float:
    if axis.size > 1:
        return float(axis[1] - axis[0])
    return float(axis.attrs.get("spacing", 1)) * (-1 if axis.name == "y" else 1)


def _in_degrees(field: xr.DataArray) -> bool:
    return "degree" in field["x"].attrs.get("units", "")


def _extent(field: xr.DataArray) -> tuple[float, float, float, float]:
    unit = 1 if _in_degrees(field) else 1000
    x, y = field["x"].values / unit, field["y"].values / unit
    dx, dy = _step(field["x"]) / unit, _step(field["y"]) / unit
    return x[0] - dx / 2, x[-1] + dx / 2, y[-1] + dy / 2, y[0] - dy / 2


def _draw(axes: Axes, field: xr.DataArray, scale: Scale) -> None:
    degrees = _in_degrees(field)
    axes.imshow(
        scale.paint(field.values.astype(float)),
        extent=_extent(field),
        origin="upper",
        interpolation="nearest",
        aspect=1 / max(np.cos(np.radians(float(field["y"].mean()))), 0.1) if degrees else 1,
    )
    axes.set_xlabel("longitude (°E)" if degrees else "x (km)", fontsize=8, labelpad=1)
    axes.set_ylabel("latitude (°N)" if degrees else "y (km)", fontsize=8, labelpad=1)
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.yaxis.set_major_locator(MaxNLocator(4))
    axes.tick_params(labelsize=7.5, length=2)


def _colour_bar(
    figure: Figure, grid: list[Axes], field: xr.DataArray, scale: Scale, below: bool
) -> None:
    bar = figure.colorbar(
        ScalarMappable(scale.norm, scale.colours),
        ax=grid,
        location="bottom" if below else "right",
        extend=scale.extend,
        shrink=0.95 if below else 0.85,
        pad=0.02,
        aspect=24,
    )
    if scale.ticks:
        bar.set_ticks(list(scale.ticks), labels=list(scale.ticks.values()))
    bar.minorticks_off()
    bar.ax.tick_params(labelsize=7.5, length=2)
    bar.set_label(label(with_units(str(field.name), field.attrs.get("units"))))
