"""Results without a map: a table, and each column against what was swept or grouped."""

import math
import re
from collections.abc import Sequence
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from reproc.formats.tables import to_table
from reproc.report.charts import HIGH, LOW, MOST_LINES, VALUE, Chart, draw_charts, lines_of
from reproc.report.figures import Section, Table, picture, value_text, with_units
from reproc.report.sampling import Result, load, spread

MOST_RESULTS = 120
MOST_ROWS = 200
MOST_TIMES = 2000
MOST_CHARTS = 9
CALENDAR = ("time", "hour", "month", "season", "year", "period")

_TITLES = {"r": "Pearson R", "bias": "bias", "frequency_bias": "frequency bias"}
_ACRONYMS = ("rmse", "mae", "pod", "far", "csi", "ets", "fss")


def add_scores(section: Section, results: Sequence[Result]) -> None:
    shown = spread(results, MOST_RESULTS)
    if len(shown) < len(results):
        section.notes.append(f"{len(shown)} of {len(results)} combinations are shown.")
    lazy = [load(result) for result in shown]
    stride = math.ceil(max(data.sizes.get("time", 1) for data in lazy) / MOST_TIMES)
    if stride > 1:
        section.notes.append(f"One time in {stride} is shown.")
    every = {"time": slice(None, None, max(stride, 1))}
    datasets = dask.compute(*(data.isel(every, missing_dims="ignore") for data in lazy))
    sweeps = [{key: _plain(value) for key, value in r.sweep.items()} for r in shown]
    # Scores with the same dimensions share a table, so none is repeated for each threshold.
    for names in _by_dimensions(datasets[0]):
        pairs = zip(sweeps, datasets, strict=True)
        rows = pd.concat([_rows(sweep, data, names) for sweep, data in pairs], ignore_index=True)
        section.tables.append(_table(rows, datasets[0][names]))
        if charts := _charts(rows, datasets[0][names]):
            section.pictures.append(picture(draw_charts(charts), _caption(charts[0])))


def _plain(value: Any) -> Any:
    return value if type(value) in (int, float) else value_text(value)


def _by_dimensions(data: xr.Dataset) -> list[list[str]]:
    groups: dict[frozenset[Any], list[str]] = {}
    for name, values in data.data_vars.items():
        groups.setdefault(frozenset(values.dims), []).append(str(name))
    return [groups[dims] for dims in sorted(groups, key=len)]


def _rows(sweep: dict[str, Any], data: xr.Dataset, names: list[str]) -> pd.DataFrame:
    table = to_table(data[[name for name in names if name in data]])
    for key, value in reversed(sweep.items()):
        if key not in table:
            table.insert(0, key, value)
    return table


def _table(rows: pd.DataFrame, data: xr.Dataset) -> Table:
    head = rows.head(MOST_ROWS)
    columns = [
        [_cell(value, name in data.data_vars) for value in head[name].array] for name in head
    ]
    return Table(
        columns=[_with_units(str(name), str(name), data) for name in rows],
        rows=[list(row) for row in zip(*columns, strict=True)],
        numeric=[dtype.kind in "iuf" for dtype in rows.dtypes],
        omitted=len(rows) - len(head),
    )


def _with_units(title: str, name: str, data: xr.Dataset) -> str:
    return with_units(title, data[name].attrs.get("units") if name in data.variables else None)


def _cell(value: Any, is_score: bool) -> str:
    if pd.isna(value):
        return "–"
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d %H:%M}"
    if isinstance(value, float | np.floating):
        return _number(float(value)) if is_score else f"{value:g}"
    return f"{value:,}" if is_score and isinstance(value, int | np.integer) else str(value)


def _number(value: float) -> str:
    if value.is_integer() or abs(value) >= 1000:
        return f"{value:.0f}"
    return f"{value:#.4g}" if abs(value) >= 1e-4 else f"{value:.1e}"


def _charts(rows: pd.DataFrame, data: xr.Dataset) -> list[Chart]:
    columns = [str(name) for name in rows]
    scored = rows[rows["n"] > 0] if "n" in data.data_vars else rows
    keys = [name for name in columns if name not in data.data_vars and scored[name].nunique() > 1]
    if not keys or "station" in keys:  # stations go on a map
        return []
    x = min(keys, key=lambda key: _rank_as_x(key, rows[key], key in data.dims))
    x_title = "hour of day (UTC)" if x == "hour" else _with_units(x, x, data)
    lines = [key for key in keys if key != x]
    charts = []
    for name in columns:
        if name in data.data_vars and name != "n" and not re.search("_(low|high)$", name):
            roles = {name: VALUE, f"{name}_low": LOW, f"{name}_high": HIGH}
            title = _with_units(_title(name), name, data)
            charts.append(Chart(title, rows.rename(columns=roles), x, lines, x_title))
    return charts[:MOST_CHARTS]


def _rank_as_x(key: str, values: Any, is_dimension: bool) -> tuple[int, int]:
    """The calendar, else a swept number, else a scale or threshold, else a swept word."""
    if is_dimension and key in CALENDAR:
        return 0, CALENDAR.index(key)
    numeric = values.dtype.kind in "iuf"
    return (1 + is_dimension if numeric else 3), -values.nunique()


def _title(name: str) -> str:
    stem, *rest = re.split("_(?=baseline$|difference$)", name)
    return ", ".join([stem.upper() if stem in _ACRONYMS else _TITLES.get(stem, stem), *rest])


def _caption(chart: Chart) -> str:
    text = f"Against {chart.x}"
    text += f", a line for each {' and '.join(chart.lines)}." if chart.lines else "."
    if (count := len(lines_of(chart))) > MOST_LINES:
        text += f" {MOST_LINES} of {count} lines are drawn."
    return text + (" Bars are confidence intervals." if LOW in chart.rows else "")
