"""Which frames there are, over time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure

from reproc.report.figures import BLUE, Picture, label, pairs_text, picture
from reproc.report.sampling import Result

BINS = 600
MOST_ROWS = 40
_MISSING = "#f0b6a8"


def binned(times: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges of at most BINS stretches, in seconds, and the share of frames present in each."""
    firsts = np.unique(np.linspace(0, times.size, BINS, endpoint=False).astype(int))
    counts = np.diff(firsts, append=times.size)
    start = times[0] - (times[1] - times[0] if times.size > 1 else 300)
    edges = np.append(start, times[firsts + counts - 1])
    return edges, np.add.reduceat(present.astype(np.int64), firsts) / counts


def availability_picture(inputs: Sequence[Result]) -> Picture | None:
    rows = [(r, r.times) for r in inputs if r.times is not None and r.times.size]
    if not rows:
        return None
    shown = rows[:MOST_ROWS]
    figure = Figure((10.4, 0.5 + 0.42 * len(shown)), layout="constrained")
    axes, names, shares = figure.subplots(), [], []
    for row, (result, times) in enumerate(shown):
        present = np.ones(times.size, bool) if result.present is None else result.present
        edges, share = binned(times, present)
        days = date2num(edges.astype("datetime64[s]"))
        axes.stairs([0.8 - row], days[[0, -1]], baseline=-row, fill=True, color=_MISSING)
        axes.stairs(0.8 * share - row, days, baseline=-row, fill=True, color=BLUE)
        names.append(label(", ".join(filter(None, (result.name, pairs_text(result.sweep)))), 32))
        shares.append(percent(int(present.sum()), present.size))
    middles = 0.4 - np.arange(len(shown))
    axes.set_yticks(middles, names)
    axes.secondary_yaxis("right").set_ticks(middles, shares)
    axes.set_ylim(0.9 - len(shown), 0.9)
    axes.margins(x=0)
    locator = AutoDateLocator(minticks=3)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    caption = "The share of frames that are present (blue) and missing (red), over time in UTC."
    rest = f" The first {len(shown)} of {len(rows)} series." if len(rows) > len(shown) else ""
    return picture(figure, caption + rest)


def percent(part: int, whole: int) -> str:
    """Rounded down, so that 100 % means that nothing is missing."""
    return f"{1000 * part // whole / 10:g} %" if whole else "–"
