"""`open_stack`."""

from collections.abc import Sequence

import xarray as xr

from reproc import storage
from reproc.errors import InputError, warn
from reproc.stack.axis import Cadence
from reproc.stack.cache import caches_in, reading
from reproc.stack.selection import Selector, select
from reproc.stack.series import Series
from reproc.stack.summary import repairs_of
from reproc.times import Duration, Instant, parse_duration, parse_instant


def open_stack(
    cache: storage.Location,
    *,
    quantity: str | None = None,
    source: str | None = None,
    product: str | None = None,
    prodpar: str | float | None = None,
    sum_over: Duration | None = None,
    grid: str | None = None,
    variant: int | None = None,
    start: Instant | None = None,
    end: Instant | None = None,
    cadence: Cadence | None = None,
    bbox: Sequence[float] | None = None,
) -> xr.Dataset | xr.DataTree:
    """One series of an indexed archive, lazily: a Dataset of images or a DataTree of sweeps.

    Name as much of `quantity` … `variant` as singles it out. The period is (start, end].
    `cadence` overrides the detected one. `bbox` is west, south, east, north.
    Selecting here, rather than with `.sel` afterwards, keeps `accumulate` on its fastest path.
    """
    url, *others = caches_in(storage.locate(cache))
    if others:
        raise InputError(f"{cache} holds several caches. Choose one: {', '.join([url, *others])}")
    selector = Selector(
        *(quantity, source, product, prodpar),
        sum_over=None if sum_over is None else parse_duration(sum_over, "sum_over"),
        grid=grid,
        variant=variant,
        start=None if start is None else parse_instant(start, "start"),
        end=None if end is None else parse_instant(end, "end"),
    )
    with reading(url) as opened:
        (holdings,) = select(opened, selector)
        series = Series(opened, holdings, selector, cadence=cadence, bbox=bbox)
    series.require_stacked()
    for repair in repairs_of(holdings):
        warn(f"{holdings[0].track.title}: {repair}")
    return series.dataset()
