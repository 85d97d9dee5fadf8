"""One accumulation from a list of files, as the cookbook's ACRR makes it. No cluster starts."""

import tempfile
from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np
import xarray as xr

from reproc.archive.fetching import Files
from reproc.archive.updating import apply_changes, find_changes
from reproc.conventions.timeline import cadence_of, present_of, time_coords, times_of
from reproc.errors import InputError, warn
from reproc.execution.workers import Workers
from reproc.progress import Progress
from reproc.stack.building import build
from reproc.stack.cache import Cache, updating
from reproc.stack.layout import lay_out
from reproc.stack.selection import Selector, holdings, select
from reproc.stack.series import Series
from reproc.steps.accumulate import Parameters, accumulate_windows
from reproc.steps.rain_rate import DEFAULT_QUANTITIES
from reproc.times import format_duration


def single_sum(
    files: Sequence[str], end: int, cadence: int, parameters: Parameters, strict: bool
) -> xr.Dataset:
    """The sum over the window that ends at `end`."""
    length, closed = parameters.windows.span, parameters.windows.closed
    first, last = end - length - (closed != "right"), end - (closed == "left")
    with tempfile.TemporaryDirectory(prefix="reproc-") as folder, updating(folder) as cache:
        data = _stacked(cache, files, Selector(parameters.quantity, start=first, end=last))
        for file, reason, partly in cache.catalogue.skipped():
            if strict:
                raise InputError(f"{file}: {reason}")
            warn(f"{'A part of ' * partly}{file} is skipped: {reason}")
        if "ACRR" not in data:
            data = _evenly_spaced(data, first, last, cadence)
        quantity = str(next(iter(data.data_vars)))
        sums = accumulate_windows(data, replace(parameters, quantity=quantity))
        return sums.isel(time=times_of(sums) == end).compute(scheduler="threads")


def _stacked(cache: Cache, files: Sequence[str], selector: Selector) -> xr.Dataset:
    with Workers(borrow=False) as threads:
        changes = find_changes(cache.catalogue, files, only=True)
        apply_changes(cache.catalogue, changes, threads.map, Progress())
        lay_out(cache)
        held = {one.track.quantity for one in holdings(cache, selector)}
        usual = next((name for name in DEFAULT_QUANTITIES if name in held), None)
        if held and not (selector.quantity or usual):
            raise InputError(f"The files hold {', '.join(sorted(held))}. Choose with --quantity.")
        selector = replace(selector, quantity=selector.quantity or usual)
        (series,) = select(cache, selector)
        if series[0].track.polar:
            raise InputError("These files are polar. Put them through ppi, in a campaign.")
        tracks, period = {one.number for one in series}, (selector.start or 0, selector.end or 0)

        def scope(track: int, variable: str) -> tuple[int, int] | None:
            return period if track in tracks and variable != "QIND" else None

        build(cache, scope, threads.map, Progress())
    stacked = Series(cache, select(cache, selector)[0], selector, quality=False)
    _report_repairs(cache, stacked)
    data = stacked.dataset()
    assert isinstance(data, xr.Dataset)
    return data


def _report_repairs(cache: Cache, series: Series) -> None:
    """Each once, with a file that needed it. Only the window's own files count."""
    stamps = np.concatenate(list(series.stamps()))
    origins = [
        cache.catalogue.origin(one.number, stamp)
        for one in series.holdings
        if one.metadata.repairs
        for segment in one.segments
        for stamp in segment.stamps[(segment.stamps > 0) & np.isin(segment.stamps, stamps)].tolist()
    ]
    needing = defaultdict(list)
    with closing(Files(origins)) as files:
        for origin in origins:
            for repair in files.get(origin).repairs:
                needing[repair].append(origin.member)
            files.release([origin])
    for repair, (first, *others) in needing.items():
        warn(f"{first}{f' and {len(others)} more' * bool(others)}: {repair}")


def _evenly_spaced(data: xr.Dataset, after: int, until: int, cadence: int) -> xr.Dataset:
    """The cookbook counts the window's images, wherever in it they lie."""
    if (cadence_of(data) == cadence).all():
        return data
    held = np.flatnonzero(present_of(data))
    slots = np.arange(until, after, -cadence)[::-1]
    if held.size > slots.size:
        raise InputError(
            f"{held.size} images lie in the window, but one every {format_duration(cadence)} makes "
            f"{slots.size}. Correct --images-per-hour, or name fewer files."
        )
    return data.isel(time=held).assign_coords(time_coords(slots[-held.size :], cadence=cadence))
