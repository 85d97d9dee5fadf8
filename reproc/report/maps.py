"""Maps of one variable, side by side on one colour scale."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from reproc.report.colours import Scale, scale_for
from reproc.report.figures import label, with_units
from reproc.report.sampling import MAP_PIXELS

# Inches. The layout is fixed, because letting matplotlib find one doubles a figure's cost.
_LEFT, _BELOW, _GAP, _TITLE, _BAR, _BAR_LABELS = 0.64, 0.42, 0.1, 0.28, 0.13, 0.9


class Panel(NamedTuple):
    title: str
    field: xr.DataArray  # computed; (y, x) or (azimuth, range)


def draw_maps(panels: Sequence[Panel]) -> Figure:
    fields = [_for_display(panel.field) for panel in panels]
    scale = scale_for(fields)
    columns = len(panels) if len(panels) <= 4 else 3 if len(panels) in (5, 6, 9) else 4
    rows = math.ceil(len(panels) / columns)
    width, height = _panel_size(fields[0], 2.9 if columns < 4 else 2.1)
    across, down = columns * (width + _GAP), rows * (height + _TITLE)
    if single := len(panels) == 1:
        bottom = 2 * _BELOW + _BAR + _GAP
        figure = Figure((_LEFT + max(across, 2.4), bottom + down))
        bar = (_LEFT, _BELOW, max(width, 2.3), _BAR)
    else:
        bottom = _BELOW
        figure = Figure((_LEFT + across + _BAR + _BAR_LABELS, bottom + down))
        bar = (_LEFT + across, bottom, _BAR, down - _TITLE)
    for n, (panel, field) in enumerate(zip(panels, fields, strict=True)):
        row, column = divmod(n, columns)
        corner = _LEFT + column * (width + _GAP), bottom + (rows - 1 - row) * (height + _TITLE)
        axes = _axes_at(figure, (*corner, width, height))
        _draw(axes, field, scale)
        _mark_axes(axes, field, x=row == rows - 1, y=column == 0)
        axes.set_title(label(panel.title, 40 if columns < 4 else 30), y=1)
    _colour_bar(_axes_at(figure, bar), fields[0], scale, below=single)
    return figure


def _panel_size(field: xr.DataArray, width: float) -> tuple[float, float]:
    """A tall map gets narrower, as long as its title fits."""
    west, east, south, north = _extent(field)
    shape = abs((north - south) / (east - west)) * _aspect(field)
    height = width * float(np.clip(shape, 0.4, 1.3))
    return float(np.clip(height / shape, 2.1, width)), height


def _axes_at(figure: Figure, inches: tuple[float, float, float, float]) -> Axes:
    return figure.add_axes(tuple(np.array(inches) / np.tile(figure.get_size_inches(), 2)))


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


def _aspect(field: xr.DataArray) -> float:
    return 1 / max(np.cos(np.radians(field["y"].values.mean())), 0.1) if _in_degrees(field) else 1


def _draw(axes: Axes, field: xr.DataArray, scale: Scale) -> None:
    axes.imshow(
        scale.paint(field.values.astype(float)),
        extent=_extent(field),
        origin="upper",
        interpolation="nearest",
        aspect=_aspect(field),
    )


def _mark_axes(axes: Axes, field: xr.DataArray, *, x: bool, y: bool) -> None:
    titles = ("longitude (°E)", "latitude (°N)") if _in_degrees(field) else ("x (km)", "y (km)")
    for axis, title, shown in zip((axes.xaxis, axes.yaxis), titles, (x, y), strict=True):
        axis.set_visible(shown)
        axis.set_label_text(title, fontsize=8)
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], prune="upper"))
        axis.labelpad = 1
    axes.tick_params(labelsize=7.5, length=2)


def _colour_bar(axes: Axes, field: xr.DataArray, scale: Scale, below: bool) -> None:
    bar = Colorbar(
        axes,
        ScalarMappable(scale.norm, scale.colours),
        location="bottom" if below else "right",
        extend=scale.extend,
    )
    if scale.ticks:
        bar.set_ticks(list(scale.ticks), labels=list(scale.ticks.values()))
    bar.minorticks_off()
    axes.tick_params(labelsize=7.5, length=2)
    if scale.ticks and not below and max(map(len, scale.ticks.values())) > 6:
        for text in axes.get_yticklabels():  # the names of classes
            text.set(rotation=90, verticalalignment="center")
    bar.set_label(label(with_units(str(field.name), field.attrs.get("units"))))
