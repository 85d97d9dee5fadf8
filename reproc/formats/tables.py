"""Results without a map, as tables."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from reproc.algorithms.scores import METRICS
from reproc.errors import InputError
from reproc.storage import Location, atomic_file, locate

_CALENDAR = ("time", "year", "season", "month", "hour")
_SCORES = ("n", *METRICS)
_SUFFIX = re.compile(r"(.*?)(_baseline|_difference)?(_low|_high)?", re.DOTALL)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# Some spreadsheets split cells at semicolons or tabs, whatever the quotes say.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")


def to_table(result: xr.Dataset) -> pd.DataFrame:
    """One row per combination of the dimensions, which come first, and a column per variable."""
    if maps := [str(dim) for dim in ("x", "y", "azimuth", "range") if dim in result.dims]:
        raise InputError(
            f"A table cannot hold a result with the dimensions {' and '.join(maps)}. "
            "Write it as zarr or netcdf instead."
        )
    names = sorted(map(str, result.data_vars), key=_column_rank)
    result = result[names].reset_coords(drop=True).compute()
    if not result.dims:
        return pd.DataFrame({name: result[name].values[None] for name in names})
    dims = sorted(map(str, result.dims), key=_dimension_rank)
    return result.to_dataframe(dim_order=dims).reset_index()[dims + names]


def series_table(series: xr.Dataset) -> pd.DataFrame:
    """Of a series at stations: station, time and the values, in the order of time."""
    names = [str(name) for name, own in series.data_vars.items() if "station" in own.dims]
    table = series[names].reset_coords(drop=True).to_dataframe(dim_order=["time", "station"])
    return table.reset_index()[["station", "time", *names]]


def _column_rank(name: str) -> tuple[int, str, str, bool, str]:
    """Scores in their usual order, each followed by its interval. A store forgets the order."""
    stem, version, bound = _SUFFIX.fullmatch(name).groups("")  # type: ignore[union-attr]
    rank = _SCORES.index(stem) if stem in _SCORES else len(_SCORES)
    return rank, stem, version, bound == "_high", bound


def _dimension_rank(name: str) -> tuple[int, str]:
    known = ("product", "station", *_CALENDAR, "period", "threshold", "scale")
    return known.index(name) if name in known else len(known), name


def write_csv(parts: pd.DataFrame | Iterable[pd.DataFrame], url: Location) -> None:
    """Write UTF-8 with every digit, NaN for what is undefined, and no cell that is a formula."""
    with atomic_file(locate(url)) as draft, draft.open("wb") as file:
        for number, frame in enumerate([parts] if isinstance(parts, pd.DataFrame) else parts):
            cells = {n: _cells(frame.iloc[:, n]) for n in range(frame.shape[1])}
            header = not number and [_cell(name) for name in frame]
            table = pd.DataFrame(cells, dtype=object)
            text = table.to_csv(header=header, index=False, lineterminator="\n")
            file.write(text.encode("utf-8", "backslashreplace"))


def _cells(column: pd.Series) -> np.ndarray:
    """Each distinct value is formatted once. Among objects, 1 and True would not be distinct."""
    if column.dtype == object:
        return np.array(list(map(_cell, column.array)), object)
    codes, values = pd.factorize(column.array, use_na_sentinel=False)
    return np.array(list(map(_cell, values)), object)[codes]


def _cell(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "NaN"
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%dT%H:%M:%SZ}"
    text = str(value)
    if isinstance(value, int | float | np.number) or _NUMBER.fullmatch(text):
        return text
    return _FORMULA.sub(r"\1'", text.replace("\r", "\n"))
