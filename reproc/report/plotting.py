"""`plot`: a look at one file, cache or result, with the report's maps and colours."""

import io
import os
from collections.abc import Mapping, Sequence
from typing import Any

import dask
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

from reproc import storage
from reproc.checks import listed, number
from reproc.conventions.cartesian import grid_of
from reproc.conventions.polar import sweep_of, sweeps_of
from reproc.conventions.timeline import present_of, times_of, with_time_axis
from reproc.conventions.variables import pick_quantity
from reproc.errors import InputError, ParameterError, warn
from reproc.formats.datasets.opening import adopted
from reproc.geometry.cropping import check_bbox, crop_window
from reproc.gridding.volumes import lowest_first
from reproc.report.colours import scale_for
from reproc.report.figures import styled
from reproc.report.geography import showing
from reproc.report.maps import Panel, draw_maps, repaint
from reproc.report.products import time_title
from reproc.report.sampling import is_drawable, most_telling, shrunk, spread, wetness, with_sites
from reproc.report.sources import open_source
from reproc.report.summaries import MOST_PANELS, panels_of
from reproc.times import Instant, format_instant, parse_instant

_FORMATS = ("png", "svg", "pdf", "gif")
_INCHES, _DPI, _GIF_DPI = 6.0, 150, 100
_MOST_FRAMES = 600
_SEARCHED_PIXELS = 200_000_000  # for the wettest frame


def plot(
    data: xr.Dataset | xr.DataArray | xr.DataTree | storage.Location,
    path: storage.Location | None = None,
    *,
    quantity: str | None = None,
    time: Instant | None = None,
    start: Instant | None = None,
    end: Instant | None = None,
    elevation: float | None = None,
    source: str | None = None,
    select: Mapping[str, Any] | None = None,
    bbox: Sequence[float] | None = None,
    overlay: Any = None,
    title: str | None = None,
    fps: float = 4,
) -> Figure:
    """Draw a map, and return its matplotlib figure. `path` is a PNG, SVG, PDF or GIF to write.

    `data` is a result or a volume, or the path of an ODIM file, a cache, zarr, NetCDF or GeoTIFF.
    Without a `time`, the wettest of some frames is drawn; a GIF shows all from `start` to `end`.
    A volume shows the sweep nearest to `elevation`, or its lowest. `source` names a cache's radar.

    Groups such as years stand side by side, unless you `select` one: {"year": 2024}. `bbox` is
    west, south, east, north. `overlay` adds stations, or files of points, lines or polygons.
    """
    form = _format_of(path)
    if isinstance(data, str | os.PathLike):
        data = open_source(storage.locate(data), quantity, source)
    data = _field_of(_within(_sweep(data, elevation), select or {}, bbox), quantity)
    overlays = [overlay] if isinstance(overlay, xr.Dataset | os.PathLike) else listed(overlay)
    with styled(), showing(overlays):
        if form == "gif":
            figure, content = _animation(_frames(data, time, start, end), title, number("fps", fps))
        else:
            figure, buffer = _still(_chosen(data, time, start, end), title), io.BytesIO()
            if form:
                figure.savefig(buffer, format=form, dpi=_DPI)
            content = buffer.getvalue()
    if path is not None:
        storage.write_bytes(storage.locate(path), content)
    return figure


def _format_of(path: storage.Location | None) -> str:
    form = "" if path is None else os.path.splitext(path)[1][1:].lower()
    if path is not None and form not in _FORMATS:
        raise InputError(f"{path}: the name must end in .png, .svg, .pdf or .gif.")
    return form


def _sweep(data: Any, elevation: float | None) -> xr.Dataset:
    if not isinstance(data, xr.DataTree):
        data = adopted(data)
        return data.to_dataset(name=data.name or "data") if isinstance(data, xr.DataArray) else data
    sweeps = sorted(sweeps_of(data), key=lambda sweep: lowest_first(sweep_of(sweep)))
    wanted = -90 if elevation is None else number("elevation", elevation)
    return min(sweeps, key=lambda sweep: round(abs(sweep_of(sweep).elevation - wanted), 2))


def _within(
    data: xr.Dataset, select: Mapping[str, Any], bbox: Sequence[float] | None
) -> xr.Dataset:
    for name, wanted in select.items():
        if name not in data.variables or data[name].ndim != 1:
            others = [str(dim) for dim in data.dims if dim not in ("x", "y", "time")]
            raise ParameterError("select", f"there is no '{name}'. There are: {', '.join(others)}.")
        labels = [
            f"{own:g}" if isinstance(own, float) else str(own) for own in data[name].values.tolist()
        ]
        text = f"{wanted:g}" if isinstance(wanted, float) else str(wanted)
        if not (found := [n for n, own in enumerate(labels) if own.casefold() == text.casefold()]):
            raise ParameterError("select", f"{name} has no {text}, only {', '.join(labels[:30])}.")
        data = data.isel({data[name].dims[0]: found if data[name].dims == ("time",) else found[:1]})
    if bbox is not None:
        check_bbox(bbox)
        data = data.isel(dict(zip("yx", crop_window(grid_of(data), bbox), strict=True)))
    return data


def _field_of(data: xr.Dataset, quantity: str | None) -> xr.Dataset:
    names = most_telling(data)
    name = pick_quantity(data, quantity) if quantity else next(iter(names), None)
    if name is None or not is_drawable(data[name]):
        raise InputError("The data hold no map, sweep or stations to draw.")
    data = with_sites(data[[name]])
    return with_time_axis(data) if "time" in data.coords else data


def _frames(data: xr.Dataset, time: Any, start: Any, end: Any) -> xr.Dataset:
    """Those at `time`, or from `start` to `end`, both included."""
    if "time" not in data.dims:
        raise InputError("The data have no time axis. Draw them without a time, and not as a GIF.")
    times, asked = times_of(data), (start, end) if time is None else (time, time)
    first, last = (None if own is None else parse_instant(own) for own in asked)
    slack = 59 if time is not None else 0  # single files are stamped some seconds late
    held = (times >= (first or times[0])) & (times <= (last or times[-1]) + slack)
    if not held.any():
        nearest = format_instant(times[abs(times - (first or last or 0)).argmin()])
        span = f"{format_instant(times[0])} to {format_instant(times[-1])}"
        raise InputError(f"There is no frame then. The data run from {span}; nearest is {nearest}.")
    return data.isel(time=slice(held.argmax(), held.size - held[::-1].argmax()))


def _chosen(data: xr.Dataset, time: Any, start: Any, end: Any) -> xr.Dataset:
    if "time" not in data.dims and time is start is end is None:
        return shrunk(data, round(_INCHES * _DPI))
    data = _frames(data, time, start, end)
    held = np.flatnonzero(present_of(data) | (not present_of(data).any())).tolist()
    pixels = sum(own.size for own in data.values()) // data.sizes["time"]
    chosen = spread(held, int(np.clip(_SEARCHED_PIXELS // pixels, 2, 24)))
    frames = dask.compute(*(shrunk(data.isel(time=n), round(_INCHES * _DPI)) for n in chosen))
    return max(frames, key=wetness)


def _title(frame: xr.Dataset) -> str:
    angle = frame.coords.get("sweep_fixed_angle")
    sweep = "" if angle is None else f"{frame.attrs.get('source_id', '')} {float(angle):g}°"
    return ", ".join(
        filter(None, (sweep.strip(), time_title(frame) if "time" in frame.coords else ""))
    )


def _still(frame: xr.Dataset, title: str | None) -> Figure:
    (field,) = frame.values()
    found = panels_of(field, MOST_PANELS)
    if (whole := field.size // found[0][1].size) > len(found):
        warn(f"{len(found)} of {whole} maps are drawn. Choose others with `select`.")
    (fields,) = dask.compute([own for _, own in found])
    titles = [", ".join(filter(None, (own, _title(frame)))) for own, _ in found]
    single = [title or titles[0] or field.attrs.get("long_name", "")] if len(found) == 1 else titles
    figure = draw_maps(list(map(Panel, single, fields)), _INCHES if len(found) == 1 else None, _DPI)
    if title and found[1:]:
        figure.set_figheight(figure.get_figheight() + 0.3)
        for axes in figure.axes:
            left, bottom, width, height = axes.get_position(original=True).bounds
            shrink = 1 - 0.3 / figure.get_figheight()
            axes.set_position((left, bottom * shrink, width, height * shrink))
        figure.suptitle(title, y=1 - 0.08 / figure.get_figheight())
    return figure


def _animation(data: xr.Dataset, title: str | None, fps: float) -> tuple[Figure, bytes]:
    """All frames share one colour scale. An absent one is shown as nodata, so the pace is true."""
    (name,), count = data, data.sizes["time"]
    if count > _MOST_FRAMES or data[name].ndim > 3 or "station" in data.dims or fps <= 0:
        raise InputError(
            f"A GIF takes up to {_MOST_FRAMES} maps of one kind at a positive `fps`, and these are "
            f"{count:,} frames of {data[name].dims[1:]}. Narrow them with `start`, `end`, `select`."
        )
    small = shrunk(data, round(_INCHES * _GIF_DPI)).compute()
    frames = [small.isel(time=n) for n in range(count)]
    scale = scale_for([frame[name] for frame in spread(frames, 24)])
    figure, images = draw_maps([Panel("", frames[0][name])], _INCHES, _GIF_DPI, scale), []
    for frame in frames:
        repaint(figure, Panel(", ".join(filter(None, (title, _title(frame)))), frame[name]), scale)
        figure.savefig(buffer := io.BytesIO(), format="rgba", dpi=_GIF_DPI)
        size = figure.canvas.get_width_height()
        images.append(Image.frombytes("RGBA", size, buffer.getvalue()).convert("RGB"))
    # One palette, from the colour bar of the first frame, so that nothing flickers.
    palette = images[0].quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    first, *others = (own.quantize(palette=palette, dither=Image.Dither.NONE) for own in images)
    first.save(
        buffer := io.BytesIO(),
        "GIF",
        save_all=True,
        append_images=others,
        duration=1000 / fps,
        loop=0,
    )
    return figure, buffer.getvalue()
