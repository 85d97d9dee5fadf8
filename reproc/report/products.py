"""Maps of a product that has a time axis."""

import numpy as np
import xarray as xr

from reproc.conventions.variables import COMPANIONS, quantities_of
from reproc.report.figures import Picture, pairs_text, picture
from reproc.report.maps import Panel, draw_maps
from reproc.report.sampling import Result, is_spatial, wettest
from reproc.times import format_duration, format_instant, to_seconds

MOST_FIELDS = 4


def product_pictures(result: Result, brief: bool) -> list[Picture]:
    """The wettest frames found. `brief` leaves one frame, and no quality fields."""
    frames = list(wettest(result, 1 if brief else 3).values())
    if not frames:
        return []
    best = frames[0]
    names = [name for name in quantities_of(best) if _is_drawable(best[name])][:MOST_FIELDS]
    in_order = sorted(frames, key=lambda frame: frame["time"].values)
    drawn = {name: in_order if len(names) == 1 else [best] for name in names}
    if not brief:
        drawn |= {name: [best] for name in COMPANIONS if name in best and name not in drawn}
    return [
        picture(
            draw_maps([Panel(time_title(frame), frame[name]) for frame in shown]),
            caption(result, best[name]),
        )
        for name, shown in drawn.items()
    ]


def _is_drawable(field: xr.DataArray) -> bool:
    return field.ndim == 2 and is_spatial(field) and field.dtype.kind in "fiub"


def time_title(frame: xr.Dataset) -> str:
    end = int(to_seconds(frame["time"].values))
    text = format_instant(end).replace("T", " ").replace("Z", " UTC")
    if "start_time" in frame.coords and not np.isnat(frame["start_time"].values):
        start = int(to_seconds(frame["start_time"].values))
        return _calendar_name(start, end) or f"{format_duration(end - start)} to {text}"
    return text


def _calendar_name(start: int, end: int) -> str | None:
    """Such as 2024-06, if the period is a whole year, month or day."""
    bounds = np.array([start, end], "datetime64[s]")
    for unit in "YMD":
        whole = bounds.astype(f"datetime64[{unit}]")
        if (whole == bounds).all() and np.diff(whole).astype(int)[0] == 1:
            return str(whole[0])
    return None


def caption(result: Result, field: xr.DataArray, *details: str) -> str:
    what = str(field.attrs.get("long_name", field.name))
    angle = field.coords.get("sweep_fixed_angle")
    elevation = "" if angle is None else f"elevation {float(angle):g}°"
    parts = (what[:1].upper() + what[1:], elevation, pairs_text(result.sweep), *details)
    return "; ".join(filter(None, parts)) + "."
