"""Radars that scan as they are told, and their archives. Times are seconds after midnight."""

from dataclasses import dataclass
from itertools import accumulate, cycle, takewhile

import numpy as np

from tests.support.archives import MIDNIGHT
from tests.support.odim_files import write_pvol

RAIN = 110  # the code of 23 dBZ
MM_PER_HOUR = (10**2.3 / 200) ** (1 / 1.6)


@dataclass(frozen=True)
class Delivery:
    """One file. `sweeps` has the elevation and the start of each."""

    nominal: int
    sweeps: tuple[tuple[float, int], ...]
    is_scan: bool = False
    bins: int = 8
    quantity: str = "DBZH"


def every(steps, start, end):
    """The times from `start` up to `end`, with these steps over and over."""
    times = accumulate(cycle(np.atleast_1d(steps).tolist()), initial=start)
    return list(takewhile(lambda time: time < end, times))


def task(times, elevations, *, by_sweep=False, spacing=20, **options):
    """A volume at each time, in one file or in one for each sweep."""
    volumes = [tuple((e, t + spacing * n) for n, e in enumerate(elevations)) for t in times]
    if by_sweep:
        return [Delivery(one[1], (one,), True, **options) for own in volumes for one in own]
    return [Delivery(own[0][1], own, **options) for own in volumes]


def sweden():
    """The lowest sweep every 5 minutes and the others every 15, each in a file of its own."""
    high = task(every(900, 20, 4800), [1, 1.5, 2, 2.5, 4, 8, 14, 24, 40], by_sweep=True)
    return task(every(300, 0, 4800), [0.5], by_sweep=True) + high


def two_tasks(hours=2):
    """A long-range volume at :x0, and one of half its range at :x7."""
    end = 3600 * hours + 600
    return task(every(600, 0, end), [0.5, 2.1]) + task(every(600, 420, end), [0.5, 1.5], bins=4)


def free_running():
    """About 9.7 minutes for three hours, and then about 4.4."""
    slow = every([582, 591, 576], 0, 3 * 3600)
    return slow + every([264, 276, 258], slow[-1] + 264, 6 * 3600 + 300)


def shared_nominal_times(kind):
    if kind == "blocks":
        return [Delivery(t // 900 * 900, ((0.5, t),)) for t in every(300, 0, 5400)]
    return [Delivery(5052, ((0.5, t),), True) for t in every(360, 0, 5400)]


def write_archive(folder, deliveries, code=lambda elevation, start: RAIN):
    for one in deliveries:
        starts = {}
        for n, (_, start) in enumerate(one.sweeps, 1):
            moment = np.datetime64(MIDNIGHT + start, "s").astype(object)
            starts[f"dataset{n}/what/startdate"] = f"{moment:%Y%m%d}"
            starts[f"dataset{n}/what/starttime"] = f"{moment:%H%M%S}"
        write_pvol(
            folder / name_of(one),
            [np.full((8, one.bins), code(*sweep), np.uint8) for sweep in one.sweeps],
            elevations=[elevation for elevation, _ in one.sweeps],
            time=MIDNIGHT + one.nominal,
            object="SCAN" if one.is_scan else "PVOL",
            quantity=one.quantity,
            attrs=starts,
        )
    return folder


def name_of(one):
    elevation, start = one.sweeps[0]
    return f"{start}_{elevation}_{one.bins}_{one.quantity}_{len(one.sweeps)}.h5"


def seconds_of(data):
    return (data["time"].values.astype("datetime64[s]").astype(int) - MIDNIGHT).tolist()
