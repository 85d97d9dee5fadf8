"""The mean and the maximum of the area over time, which show a record's jumps and clutter."""

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from reproc.conventions.variables import quantities_of
from reproc.report.figures import BLUE, GRID, Picture, pairs_text, picture, with_units
from reproc.report.sampling import Result, outline
from reproc.times import format_duration

BINS = 600
LEAST_FRAMES = 24


def history_picture(result: Result) -> Picture | None:
    if result.area is None or result.times is None or result.times.size < LEAST_FRAMES:
        return None
    (means, maxima), times = result.area(), result.times
    if np.isnan(means).all():
        return None
    step = -(-times.size // BINS)
    firsts, known = np.arange(0, times.size, step), ~np.isnan(means)
    counts = np.add.reduceat(known.astype(int), firsts)
    lines = {
        "mean": np.add.reduceat(np.nan_to_num(means), firsts) / np.where(counts, counts, np.nan),
        "maximum": np.fmax.reduceat(maxima, firsts),
    }
    data = outline(result)
    units = data[quantities_of(data)[0]].attrs.get("units")
    figure = Figure((10.4, 3.4))
    margins = {"left": 0.07, "right": 0.99, "bottom": 0.12, "top": 0.97, "hspace": 0.12}
    panels = figure.subplots(2, sharex=True, gridspec_kw=margins)
    for axes, (name, values) in zip(panels, lines.items(), strict=True):
        axes.plot(times[firsts].astype("datetime64[s]"), values, ".-", color=BLUE, lw=0.9, ms=1.5)
        axes.set_ylabel(with_units(name, units))
        axes.set_ylim(bottom=0)
        axes.grid(color=GRID, lw=0.6)
    panels[1].xaxis.set_major_locator(locator := AutoDateLocator(minticks=3))
    panels[1].xaxis.set_major_formatter(ConciseDateFormatter(locator))
    each = f"; a point is {format_duration(int(times[step] - times[0]))}" * (step > 1)
    sweep = f"; {pairs_text(result.sweep)}" * bool(result.sweep)
    return picture(figure, f"The mean and the maximum of the valid area over time{each}{sweep}.")
