"""One wet case of what was scored, beside its reference."""

from collections.abc import Sequence
from functools import reduce

import dask
import numpy as np
import xarray as xr
from scipy.ndimage import uniform_filter

from reproc.conventions.cartesian import grid_of
from reproc.conventions.variables import quantities_of
from reproc.geometry.overlap import footprint, snapped
from reproc.report.figures import Picture, pairs_text, picture
from reproc.report.maps import Panel, draw_maps
from reproc.report.products import time_title
from reproc.report.sampling import (
    Result,
    frame,
    is_spatial,
    outline,
    present_positions,
    shrunk,
    wettest,
)

MOST_METHODS = 4
MOST_TRIES = 3
CUT_PIXELS = 192  # of the fine grid, so that its detail shows


def wet_case(scores: Sequence[Result]) -> Picture | None:
    """For the results of one verify step. Of a downscaling, the wettest part is enlarged."""
    if not {"input", "reference"} <= set(scores[0].inputs):
        return None
    if not all(is_spatial(outline(own)) for own in scores[0].inputs.values()):
        return None
    downscaled = scores[0].inputs["input"].use == "downscale"
    shown = _methods(scores) if downscaled else _roles(scores[len(scores) // 2])
    reference = shown[-1][1]
    times = reduce(np.intersect1d, [_times(r)[present_positions(r)] for _, r in shown])
    found = wettest(reference, MOST_TRIES, among=np.searchsorted(_times(reference), times))
    for position, overview in found.items():
        panels = _panels(shown, _times(reference)[position], overview if downscaled else None)
        if all(panel.field.notnull().any() for panel in panels):  # a sum may have been rejected
            details = filter(None, (time_title(overview), pairs_text(shown[0][1].sweep)))
            return picture(draw_maps(panels), f"A wet case: {'; '.join(details)}.")
    return None


def _panels(
    shown: Sequence[tuple[str, Result]], time: int, overview: xr.Dataset | None
) -> list[Panel]:
    """With the reference's `overview`, only its wettest part."""
    fields = [_field(frame(r, int(np.searchsorted(_times(r), time)))) for _, r in shown]
    if overview is None:
        cuts = [shrunk(_within(field, fields)) for field in fields]
    else:
        window = _wettest_window(_field(overview), fields[-1], fields[0])
        cuts = [field.sel(window) for field in fields]
    return [Panel(title, cut) for (title, _), cut in zip(shown, dask.compute(*cuts), strict=True)]


def _roles(score: Result) -> list[tuple[str, Result]]:
    roles = [role for role in ("input", "baseline", "reference") if role in score.inputs]
    named = [(score.inputs[role], role) for role in roles]
    return [(r.name if r.name == role else f"{r.name} ({role})", r) for r, role in named]


def _methods(scores: Sequence[Result]) -> list[tuple[str, Result]]:
    """At the middle factor: the coarse field, what each method made of it, and the reference."""
    cases = sorted(scores, key=lambda case: case.inputs["input"].parameters.get("factor", 0))
    chosen = cases[len(cases) // 2]
    coarse, reference = chosen.inputs["input"].inputs["input"], chosen.inputs["reference"]
    rivals = {
        str(fine.parameters.get("method", fine.name)): fine
        for fine in (case.inputs["input"] for case in cases)
        if _same_but_for_method(fine, chosen.inputs["input"])
    }
    return [("coarse", coarse), *list(rivals.items())[:MOST_METHODS], ("reference", reference)]


def _within(field: xr.DataArray, fields: Sequence[xr.DataArray]) -> xr.DataArray:
    """The part that all cover. Their pixels line up, but their coordinates may be offset."""
    own = grid_of(field)
    for other in map(grid_of, fields):
        if other != own and (window := footprint(own, snapped(other, own) or other)):
            field = field.isel(y=window[0], x=window[1])
            own = own.window(*window)
    return field


def _same_but_for_method(one: Result, other: Result) -> bool:
    return one.inputs["input"].sweep == other.inputs["input"].sweep and (
        one.parameters.get("factor") == other.parameters.get("factor")
    )


def _times(result: Result) -> np.ndarray:
    return np.empty(0, np.int64) if result.times is None else result.times


def _field(data: xr.Dataset) -> xr.DataArray:
    names = quantities_of(data)
    return data[next((name for name in ("ACRR", "RATE") if name in names), names[0])]


def _wettest_window(
    overview: xr.DataArray, fine: xr.DataArray, coarse: xr.DataArray
) -> dict[str, slice]:
    """Bounds on the edges of coarse cells, so that all maps cover the same ground."""
    span = max(1, CUT_PIXELS * overview.sizes["x"] // fine.sizes["x"])
    rain = uniform_filter(np.nan_to_num(overview.values).clip(0), span, mode="constant")
    window = {}
    for dim, index in zip(overview.dims, np.unravel_index(rain.argmax(), rain.shape), strict=True):
        cells = coarse[dim].values
        if cells.size > 1:
            count = min(cells.size, max(4, round(CUT_PIXELS * cells.size / fine.sizes[dim])))
            centre = abs(cells - overview[dim].values[index]).argmin()
            first = np.clip(centre - count // 2, 0, cells.size - count)
            half = (cells[1] - cells[0]) / 2
            window[str(dim)] = slice(cells[first] - half, cells[first + count - 1] + half)
    return window
