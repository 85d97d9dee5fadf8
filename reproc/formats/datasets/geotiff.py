"""GeoTIFF, through rasterio. Errors here leave it to the caller to name the file."""

import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np
import xarray as xr

from reproc.errors import InputError
from reproc.extras import library
from reproc.formats.datasets.files import open_bytes
from reproc.storage import is_remote

_YEAR_MONTH = r"(?<!\d)((?:19|20)\d\d)[-._]?(0[1-9]|1[0-2])"
_DAY = r"[-._]?(0[1-9]|[12]\d|3[01])"
_CLOCK = r"[-._T ]?S?([01]\d|2[0-3])[-:_]?([0-5]\d)?:?([0-5]\d)?"
_DATES = {
    "instant": re.compile(rf"{_YEAR_MONTH}{_DAY}{_CLOCK}(?:Z|UTC)?(?![\dA-Za-z])"),
    "day": re.compile(rf"{_YEAR_MONTH}{_DAY}(?!\d)"),
    "month": re.compile(rf"{_YEAR_MONTH}(?!\d)"),
}


def outline(url: str) -> tuple[xr.Dataset, str]:
    """The file as CF without values, and whether its name gives an instant, a day or a month.

    Bands that are described by dates are a series. Others are a variable each.
    """
    with _opened(url) as file:
        at = file.transform
        if at.b or at.d or at.is_identity:
            raise InputError("it has no north-up map grid. Give it one with `gdalwarp`.")
        x, y = (
            at.c + (np.arange(file.width) + 0.5) * at.a,
            at.f + (np.arange(file.height) + 0.5) * at.e,
        )
        coords = {"x": ("x", x, {"spacing": abs(at.a)}), "y": ("y", y, {"spacing": abs(at.e)})}
        data = xr.Dataset(coords=coords, attrs={"crs_wkt": file.crs.to_wkt()} if file.crs else {})
        bands = [_attrs(file, band) for band in file.indexes]
        dated = [_date_in(text or "") for text in file.descriptions]
        names = [text or f"band_{n}" for n, text in enumerate(file.descriptions, 1)]
    blank = np.broadcast_to(np.float32(0), (len(bands), y.size, x.size))
    if dates := [one for one in dated if one and all(dated)]:
        data["band_1"] = ("time", "y", "x"), blank, bands[0]
        return data.assign_coords(time=[date for date, _ in dates]), dates[0][1]
    data = data.assign({n: (("y", "x"), blank[0], a) for n, a in zip(names, bands, strict=True)})
    if named := _date_in(os.path.basename(url)):
        return data.assign_coords(time=named[0]), named[1]
    return data, ""


def read(url: str, bands: Sequence[int], rows: slice, columns: slice) -> np.ndarray:
    window = (rows.start, rows.stop), (columns.start, columns.stop)
    with _opened(url) as file:
        values = file.read(list(bands), window=window, masked=True)
        gains, offsets = (
            np.take(one, np.subtract(bands, 1)) for one in (file.scales, file.offsets)
        )
    if (gains == 1).all() and not offsets.any():
        return values.astype(np.result_type(values.dtype, np.float32)).filled(np.nan)
    return (values * gains[:, None, None] + offsets[:, None, None]).filled(np.nan)


@contextmanager
def _opened(url: str) -> Iterator[Any]:
    rasterio = library("rasterio", "geotiff")
    with ExitStack() as stack:
        source = stack.enter_context(open_bytes(url)) if is_remote(url) else url
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that it is not on a map, which we say ourselves
            file = stack.enter_context(rasterio.open(source, driver="GTiff"))
        yield file


def _attrs(file: Any, band: int) -> dict[str, Any]:
    tags = {key.lower(): text for key, text in {**file.tags(), **file.tags(band)}.items()}
    tags |= {"units": file.units[band - 1]} if file.units[band - 1] else {}
    known = {key: tags[key] for key in ("units", "long_name", "standard_name") if key in tags}
    return {**known, "band": band}


def _date_in(text: str) -> tuple[np.datetime64, str] | None:
    for precision, pattern in _DATES.items():
        if match := pattern.search(text):
            year, month, day, hour, minute, second = (*match.groups(), *[None] * 4)[:6]
            clock = ":".join(part or "00" for part in (hour, minute, second))
            with suppress(ValueError):
                return np.datetime64(f"{year}-{month}-{day or '01'}T{clock}"), precision
    return None
