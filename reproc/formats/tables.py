"""Results without a map, as tables."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from reproc.errors import InputError
from reproc.storage import Location, locate, write_bytes

_CALENDAR = ("time", "year", "season", "month", "hour")
_SCORES = ("n", "rmse", "mae", "r", "bias", "pod", "far", "csi", "ets", "frequency_bias", "fss")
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


def _column_rank(name: str) -> tuple[int, str, str, bool, str]:
    """Scores in their usual order, each followed by its interval. A store forgets the order."""
    stem, version, bound = _SUFFIX.fullmatch(name).groups("")  # type: ignore[union-attr]
    rank = _SCORES.index(stem) if stem in _SCORES else len(_SCORES)
    return rank, stem, version, bound == "_high", bound


def _dimension_rank(name: str) -> tuple[int, str]:
    known = ("product", *_CALENDAR, "threshold", "scale")
    return known.index(name) if name in known else len(known), name


def write_csv(frame: pd.DataFrame, url: Location) -> None:
    """Write UTF-8 with every digit, NaN for what is undefined, and no cell that is a formula."""
    cells = [[_cell(value) for value in frame.iloc[:, n].array] for n in range(frame.shape[1])]
    table = pd.DataFrame(dict(enumerate(cells)), dtype=object)
    text = table.to_csv(header=[_cell(name) for name in frame], index=False, lineterminator="\n")
    write_bytes(locate(url), text.encode("utf-8", "backslashreplace"))


def _cell(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "NaN"
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%dT%H:%M:%SZ}"
    text = str(value)
    if isinstance(value, int | float | np.number) or _NUMBER.fullmatch(text):
        return text
    return _FORMULA.sub(r"\1'", text.replace("\r", "\n"))
