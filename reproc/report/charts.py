"""Line charts, several to a figure."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from reproc.report.figures import GRID, LINE_COLOURS, label, pairs_text, value_text
from reproc.report.sampling import spread

MOST_LINES = 12
_MARKERS = "osD^v"


class Chart(NamedTuple):
    """`rows` has the column `x`, those of `lines`, and VALUE, perhaps with LOW and HIGH."""

    title: str
    rows: pd.DataFrame
    x: str
    lines: Sequence[str]
    x_title: str
    limits: tuple[float, float] | None = None


# No key of a sweep and no dimension is called this.
VALUE, LOW, HIGH = " value", " low", " high"


def draw_charts(charts: Sequence[Chart]) -> Figure:
    """The charts must have the same lines, since they share a legend."""
    columns = len(charts) if len(charts) <= 4 else 3
    rows = math.ceil(len(charts) / columns)
    names = [name for name, _ in lines_of(charts[0])[:MOST_LINES] if name]
    width = min(10.4, max(columns * 3.4, 5.0))
    across = max(1, min(len(names), int(width * 13 / (max(map(len, names), default=0) + 8))))
    height = rows * 2.6 + 0.22 * math.ceil(len(names) / across)
    figure = Figure((width, height), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False).ravel()
    for axes, chart in zip(grid, charts, strict=False):
        _draw(axes, chart)
    for axes in grid[len(charts) :]:
        axes.set_axis_off()
    if names:
        handles = grid[0].get_lines()
        figure.legend(
            handles, [line.get_gid() for line in handles], loc="outside lower center", ncols=across
        )
    return figure


def lines_of(chart: Chart) -> list[tuple[str, pd.DataFrame]]:
    if not chart.lines:
        return [("", chart.rows)]
    groups = chart.rows.groupby(list(chart.lines), sort=False, dropna=False)
    return [(_line_name(dict(zip(chart.lines, key, strict=True))), rows) for key, rows in groups]


def _line_name(values: dict[str, object]) -> str:
    words = [v if isinstance(v, str) else pairs_text({key: v}) for key, v in values.items()]
    return label(", ".join(words))


def _draw(axes: Axes, chart: Chart) -> None:
    xs = chart.rows[chart.x]
    ordered = xs.dtype.kind in "iufM"
    places = None if ordered else {value: n for n, value in enumerate(xs.unique())}
    for n, (name, rows) in enumerate(spread(lines_of(chart), MOST_LINES)):
        rows = rows.sort_values(chart.x) if ordered else rows
        x = rows[chart.x].map(places) if places else rows[chart.x]
        colour = LINE_COLOURS[n % len(LINE_COLOURS)]
        marker = _MARKERS[n % len(_MARKERS)] if len(rows) <= 40 else ""
        style = "-" if n < len(LINE_COLOURS) else "--"
        joined = ordered or chart.x == "season"
        axes.plot(
            x,
            rows[VALUE],
            color=colour,
            marker=marker,
            ms=3.5,
            lw=1.3,
            ls=style if joined else "",
            gid=name,
        )
        if LOW in rows:
            axes.vlines(x, rows[LOW], rows[HIGH], color=colour, alpha=0.45, lw=2.5)
    if places:
        axes.set_xticks(list(places.values()), [label(value_text(v), 14) for v in places])
        axes.margins(x=0.15)
    else:
        _scale_x(axes, chart.x, np.unique(xs))
    # Rounding noise about a constant, such as the zero bias of a conserving method, is no trend.
    low, high = axes.get_ylim()
    if chart.limits:
        axes.set_ylim(chart.limits)
    elif high - low < 1e-6:
        axes.set_ylim(low - 0.01, high + 0.01)
    axes.set_title(label(chart.title, 40), y=1)
    axes.set_xlabel(label(chart.x_title, 36))
    axes.grid(color=GRID, lw=0.6)
    axes.spines[["top", "right"]].set_visible(False)


def _scale_x(axes: Axes, name: str, values: np.ndarray) -> None:
    if values.dtype.kind == "M":
        locator = AutoDateLocator(minticks=2, maxticks=6)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    elif name == "month" and values.dtype.kind in "iu":
        axes.set_xticks(range(1, 13), list("JFMAMJJASOND"))
    elif name in ("hour", "year") or values.size > 8:
        whole = values.dtype.kind in "iu"
        axes.xaxis.set_major_locator(
            MaxNLocator(7, integer=whole, steps=[1, 2, 3, 5, 10], min_n_ticks=1)
        )
    else:
        if values[0] > 0 and values[-1] >= 8 * values[0]:
            axes.set_xscale("log")
            axes.minorticks_off()
        axes.set_xticks(values, [f"{value:g}" for value in values])
