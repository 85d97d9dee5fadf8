"""GRIB 1 and 2, through ecCodes. Errors here leave it to the caller to name the file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import IO, Any, NamedTuple

import numpy as np
import xarray as xr

from reproc.errors import InputError
from reproc.extras import library
from reproc.formats.datasets.files import open_bytes
from reproc.formats.datasets.variables import chosen

_METHODS = {"accum": "sum", "avg": "mean"}
_IN_DEGREES = ("regular_ll", "regular_gg", "rotated_ll")
_SEARCH = 2**16


class _Message(NamedTuple):
    offset: int
    name: str
    attrs: dict[str, Any]
    run: np.datetime64
    start: int  # seconds into the run
    end: int
    layer: tuple[Any, ...]  # level, member and grid
    step: float  # of the packing


def outline(url: str, asked: str | None) -> tuple[xr.Dataset, list[int], list[float]]:
    """One variable as CF without values, and the offset and packing step of each message."""
    with open_bytes(url) as file:
        found = []
        for offset, message in _messages(file):
            with _decoded(message) as handle:
                found.append(_described(handle, offset))
        name = chosen({one.name: one.attrs for one in found}, asked)
        own = _distinct([one for one in found if one.name == name])
        with _decoded(next(_messages(file, own[0].offset))[1]) as handle:
            data = _grid(handle)
    runs = np.array([one.run for one in own])
    bounds = runs[:, None] + np.array([(one.start, one.end) for one in own], "timedelta64[s]")
    shape = (len(own), data.sizes["y"], data.sizes["x"])
    data[name] = ("time", "y", "x"), np.broadcast_to(np.float32(0), shape), own[-1].attrs
    data = data.assign_coords(
        time=("time", bounds[:, 1], {"bounds": "time_bnds", "standard_name": "time"}),
        time_bnds=(("time", "bnds"), bounds),
        run=("time", runs, {"standard_name": "forecast_reference_time"}),
    )
    return data, [one.offset for one in own], [one.step for one in own]


def read(url: str, offsets: Sequence[int], rows: slice, columns: slice) -> np.ndarray:
    codes, frames = library("eccodes", "grib"), []
    with open_bytes(url) as file:
        for offset in offsets:
            with _decoded(next(_messages(file, offset))[1]) as handle:
                codes.codes_set(handle, "missingValue", 1e37)  # above what counts as a value
                frames.append(_as_map(handle, codes.codes_get_values(handle))[rows, columns].copy())
    return np.stack(frames)


def _messages(file: IO[bytes], offset: int = 0) -> Iterator[tuple[int, bytes]]:
    """Cut here, since ecCodes can read neither object storage nor from a given offset."""
    while file.seek(offset) >= 0 and len(block := file.read(_SEARCH)) >= 16:
        if (start := block.find(b"GRIB", 0, len(block) - 12)) < 0:
            offset += len(block) - 15
            continue
        head, offset = block[start : start + 16], offset + start
        size = int.from_bytes(head[4:7] if head[7] == 1 else head[8:16])
        file.seek(offset)
        message = file.read(size) if head[7] in (1, 2) and size < 2**32 else b""
        if head[7] == 1 and size & 2**23 and not message.endswith(b"7777"):
            file.seek(offset)  # beyond 8 MB, GRIB 1 counts in units of 120 bytes
            message = file.read((size - 2**23) * 120 + 4)
            message = message[: message.rfind(b"7777", len(message) - 128) + 4]
        if not message.endswith(b"7777"):
            raise InputError(f"the GRIB message at byte {offset} is cut off. Fetch the file again.")
        yield offset, message
        offset += len(message)


@contextmanager
def _decoded(message: bytes) -> Iterator[Any]:
    codes = library("eccodes", "grib")
    try:
        handle = codes.codes_new_from_message(message)
        try:
            yield handle
        finally:
            codes.codes_release(handle)
    except codes.CodesInternalError as error:
        raise InputError(f"a GRIB message cannot be read ({error}). Check the file.") from None


def _get(handle: Any, key: str, default: Any = None, kind: type | None = None) -> Any:
    codes = library("eccodes", "grib")
    try:
        return codes.codes_get(handle, key, kind)
    except codes.CodesInternalError:
        return default


def _described(handle: Any, offset: int) -> _Message:
    step_type = _get(handle, "stepType", "")
    attrs = {
        "units": _get(handle, "units"),
        "long_name": _get(handle, "name"),
        "GRIB_stepType": step_type,
    }
    if (standard_name := _get(handle, "cfName", "unknown")) != "unknown":
        attrs["standard_name"] = standard_name
    if step_type in _METHODS:
        attrs["cell_methods"] = f"time: {_METHODS[step_type]}"
    date, clock = _get(handle, "dataDate"), _get(handle, "dataTime")
    run = np.datetime64(datetime.strptime(f"{date:08}{clock:04}", "%Y%m%d%H%M"), "s")
    library("eccodes", "grib").codes_set(handle, "stepUnits", "s")
    start, end = (_get(handle, key, 0, int) for key in ("startStep", "endStep"))
    if _get(handle, "stream") in ("moda", "edmo"):  # ECMWF's monthly means of daily sums
        attrs["GRIB_stepType"], start, end = "avgad", 0, 0
    elif step_type == "accum" and start == end:  # ECMWF's forecasts state no range
        start = 0
    layer = tuple(_get(handle, key) for key in ("typeOfLevel", "level", "number", "md5GridSection"))
    name = _get(handle, "shortName", "unknown")
    name = f"param{_get(handle, 'parameterNumber', '')}" if name == "unknown" else name
    return _Message(offset, name, attrs, run, start, end, layer, _packing_step(handle))


def _packing_step(handle: Any) -> float:
    if not _get(handle, "bitsPerValue") or _get(handle, "packingType") == "grid_ieee":
        return 0.0
    return 2.0 ** _get(handle, "binaryScaleFactor", 0) / 10 ** _get(handle, "decimalScaleFactor", 0)


def _distinct(messages: list[_Message]) -> list[_Message]:
    """Of two totals up to one time, as NCEP has them, the shorter. Of two rates, the mean."""
    if len({one.layer for one in messages}) > 1:
        raise InputError(
            f"it holds {messages[0].name} for several levels, members or grids. Copy one of them "
            "to a file of its own, for example with `grib_copy -w number=0`."
        )
    ranged = [one for one in messages if one.start < one.end] or messages
    by_end = {(one.run, one.end): one for one in sorted(ranged, key=lambda one: one.start)}
    return sorted(by_end.values(), key=lambda one: one.offset)


def _as_map(handle: Any, values: np.ndarray) -> np.ndarray:
    nx, ny = _get(handle, "Ni"), _get(handle, "Nj")
    if _get(handle, "jPointsAreConsecutive"):
        return values.reshape(nx, ny).T
    values = values.reshape(ny, nx)
    if _get(handle, "alternativeRowScanning"):
        values[1::2] = values[1::2, ::-1].copy()
    return values


def _grid(handle: Any) -> xr.Dataset:
    kind, nx, ny = (_get(handle, key) for key in ("gridType", "Ni", "Nj"))
    if not (nx and ny and nx * ny == _get(handle, "numberOfPoints")):
        raise InputError(
            f"its grid is {kind}. reproc reads regular grids only: remap others first, for "
            "example with `cdo remapcon`."
        )
    if kind in _IN_DEGREES:
        return _in_degrees(handle, nx, ny, kind == "rotated_ll")
    codes, projdef = library("eccodes", "grib"), _get(handle, "projString")
    positions = {
        name: (("y", "x"), _as_map(handle, codes.codes_get_array(handle, f"{name}s")))
        for name in ("longitude", "latitude")
    }
    return xr.Dataset(coords=positions, attrs={"proj4": projdef} if projdef else {})


def _in_degrees(handle: Any, nx: int, ny: int, is_rotated: bool) -> xr.Dataset:
    (west, east), (first, last) = (
        [_get(handle, f"{name}Of{end}GridPointInDegrees") for end in ("First", "Last")]
        for name in ("longitude", "latitude")
    )
    sense = -1 if _get(handle, "iScansNegatively") else 1
    west -= 360 * (west >= 180)
    x = west + sense * np.linspace(0, sense * (east - west) % 360 or 360 * (nx > 1), nx)
    attrs = {"standard_name": "grid_longitude"} if is_rotated else {"units": "degrees_east"}
    data = xr.Dataset(coords={"x": ("x", x, attrs), "y": np.linspace(first, last, ny)})
    if is_rotated:
        if _get(handle, "angleOfRotationInDegrees"):
            raise InputError("its grid is turned about its pole. Remap it with `cdo remapcon`.")
        data.attrs = {
            "grid_mapping_name": "rotated_latitude_longitude",
            "grid_north_pole_latitude": -_get(handle, "latitudeOfSouthernPoleInDegrees"),
            "grid_north_pole_longitude": _get(handle, "longitudeOfSouthernPoleInDegrees") - 180,
        }
    return data
