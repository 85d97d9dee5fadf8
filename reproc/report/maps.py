"""Maps of one variable, side by side on one colour scale."""

import json
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure

from reproc.conventions.variables import SITES
from reproc.report.colours import Scale, scale_for
from reproc.report.figures import DPI, label, with_units
from reproc.report.geography import View, draw_geography
from reproc.report.sampling import has_peaks, pooled, step_of

# Inches. The layout is fixed, because letting matplotlib find one doubles a figure's cost.
_LEFT, _BELOW, _GAP, _TITLE, _BAR, _BAR_LABELS = 0.56, 0.42, 0.1, 0.28, 0.13, 0.9


class Panel(NamedTuple):
    title: str
    field: xr.DataArray  # computed; (y, x) or (azimuth, range)


def draw_maps(
    panels: Sequence[Panel], inches: float | None = None, dpi: int = DPI, scale: Scale | None = None
) -> Figure:
    """`inches` is the width of one map."""
    fields = [_for_display(panel.field, round((inches or 4) * dpi)) for panel in panels]
    scale = scale or scale_for(fields)
    columns = len(panels) if len(panels) <= 4 else 3 if len(panels) in (5, 6, 9) else 4
    rows = math.ceil(len(panels) / columns)
    width, height = _panel_size(_view(fields[0]), inches or (2.9 if columns < 4 else 2.1))
    across, down = columns * (width + _GAP), rows * (height + _TITLE)
    if single := len(panels) == 1:
        bottom = _BELOW + _BAR + _TITLE + _GAP
        figure = Figure((_LEFT + max(across, 2.4), bottom + down), dpi)
        bar = (_LEFT, _BELOW, max(width, 2.3), _BAR)
    else:
        bottom = _BELOW
        figure = Figure((_LEFT + across + _BAR + _BAR_LABELS, bottom + down), dpi)
        bar = (_LEFT + across, bottom, _BAR, down - _TITLE)
    for n, (panel, field) in enumerate(zip(panels, fields, strict=True)):
        row, column = divmod(n, columns)
        corner = _LEFT + column * (width + _GAP), bottom + (rows - 1 - row) * (height + _TITLE)
        axes = _axes_at(figure, (*corner, width, height))
        _draw(axes, field, scale)
        sites, marked = field.attrs.get(SITES, ""), {"x": row == rows - 1, "y": column == 0}
        draw_geography(axes, _view(field), sites, **marked)
        axes.set_title(label(panel.title, round(14 * width) + 4), y=1)
    _colour_bar(_axes_at(figure, bar), fields[0], scale, below=single)
    return figure


def repaint(figure: Figure, panel: Panel, scale: Scale) -> None:
    """Show another frame in a figure of one map."""
    axes = figure.axes[0]
    field = _for_display(panel.field, round(axes.bbox.width))
    axes.images[0].set_data(_painted(axes, field, scale))
    axes.set_title(label(panel.title, 80), y=1)


def _panel_size(view: View, width: float) -> tuple[float, float]:
    """A tall map gets narrower, as long as its title fits."""
    shape = abs((view.north - view.south) / (view.east - view.west)) * view.aspect
    height = width * float(np.clip(shape, 0.4, 1.3))
    return float(np.clip(height / shape, 2.1, width)), height


def _axes_at(figure: Figure, inches: tuple[float, float, float, float]) -> Axes:
    return figure.add_axes(tuple(np.array(inches) / np.tile(figure.get_size_inches(), 2)))


def _for_display(field: xr.DataArray, pixels: int) -> xr.DataArray:
    if field.name == "distance":
        field = (field / 1000).assign_attrs(field.attrs, units="km")
    if field.name == "n":
        field = field.where(field > 0)  # nothing was compared there, which is not dry
    if "azimuth" in field.dims:
        return _from_above(field, pixels)
    return field if "station" in field.dims else field.transpose("y", "x")


def _from_above(field: xr.DataArray, pixels: int) -> xr.DataArray:
    """A sweep on a square, with slant range as the radius. No gate's peak falls between pixels."""
    azimuth, ranges = field["azimuth"].values, field["range"].values
    gate, gates = step_of(field["range"]), field.transpose("azimuth", "range").values
    reach = ranges[-1] + gate / 2
    x = (np.arange(pixels) + 0.5) * 2 * reach / pixels - reach
    east, north = np.meshgrid(x, x[::-1])
    turn = (np.degrees(np.arctan2(east, north)) - azimuth[0]) / 360
    rays = np.round(turn * azimuth.size).astype(int) % azimuth.size
    bins = np.round((np.hypot(east, north) - ranges[0]) / gate).astype(int)
    values = gates[rays, bins.clip(0, ranges.size - 1)]
    values = np.where((bins >= 0) & (bins < ranges.size), values, np.nan)
    if has_peaks(field):
        sides = (np.outer(own(np.radians(azimuth)), ranges) / reach for own in (np.cos, np.sin))
        up, across = (((1 + side) / 2 * pixels).astype(int).clip(0, pixels - 1) for side in sides)
        np.fmax.at(values, (pixels - 1 - up, across), gates)
    coords, attrs = {"y": x[::-1], "x": x}, dict(field.attrs)
    if "longitude" in field.coords:
        site = [float(field["longitude"]), float(field["latitude"])]
        coords["crs"] = xr.Variable((), 0, {"projdef": _around(*site)})
        attrs[SITES] = json.dumps({"": site})
    return xr.DataArray(values, coords, ("y", "x"), field.name, attrs)


def _around(longitude: float, latitude: float) -> str:
    return f"+proj=aeqd +lat_0={latitude:.6f} +lon_0={longitude:.6f} +ellps=WGS84"


def _places(field: xr.DataArray) -> np.ndarray:
    return np.column_stack([field["longitude"].values, field["latitude"].values])


def _view(field: xr.DataArray) -> View:
    if "station" in field.dims:
        around = View(_around(*np.nanmedian(_places(field), axis=0)), 0, 0, 0, 0)
        xy = around.placed(_places(field))
        low, high = np.nanmin(xy, axis=0), np.nanmax(xy, axis=0)
        margin = max(0.08 * (high - low).max(), 5)
        return View(
            around.projdef, low[0] - margin, high[0] + margin, low[1] - margin, high[1] + margin
        )
    projdef = field["crs"].attrs.get("projdef", "") if "crs" in field.coords else ""
    unit = 1 if View(projdef, 0, 0, 0, 0).in_degrees else 1000
    x, y = field["x"].values / unit, field["y"].values / unit
    dx, dy = step_of(field["x"]) / unit, step_of(field["y"]) / unit
    return View(projdef, x[0] - dx / 2, x[-1] + dx / 2, y[-1] + dy / 2, y[0] - dy / 2)


def _draw(axes: Axes, field: xr.DataArray, scale: Scale) -> None:
    view = _view(field)
    if "station" not in field.dims:
        image = _painted(axes, field, scale)
        axes.imshow(
            image, extent=view[1:], origin="upper", interpolation="none", aspect=view.aspect
        )
        return
    colours, size = scale.paint(field.values.astype(float)) / 255, np.clip(4000 / field.size, 5, 36)
    x, y = view.placed(_places(field)).T
    axes.scatter(x, y, size, colours, lw=0.3, ec="#52606d", zorder=3)
    axes.set_aspect(1)


def _painted(axes: Axes, field: xr.DataArray, scale: Scale) -> np.ndarray:
    """With no more pixels than the figure has for it, or matplotlib would drop some."""
    view, box = _view(field), axes.get_position(original=True)
    width, height = np.multiply(box.size, axes.figure.bbox.size)
    shape = abs((view.north - view.south) / (view.east - view.west)) * view.aspect
    room = np.maximum([int(min(height, width * shape)) - 1, int(min(width, height / shape)) - 1], 1)
    rows, columns = (
        np.unique(np.arange(n) * size // n) for n, size in zip(room, field.shape, strict=True)
    )
    return scale.paint(pooled(field.values.astype(float), rows, columns, has_peaks(field)))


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
