"""The values of some frames and pixels of one file."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from reproc.formats.datasets import files, geotiff, grib
from reproc.formats.datasets.describing import MERGED_DIM, naming
from reproc.formats.datasets.header import Header
from reproc.formats.datasets.values import physical
from reproc.quantities import RAIN


class Request(NamedTuple):
    """The field, or else the variable `other`, in these rows and columns of our grid."""

    rows: slice
    columns: slice
    other: str | None = None
    precise: bool = False


class Piece(NamedTuple):
    """Frames of one file, with a header that is light enough to travel in a task."""

    header: Header
    time_dims: Sequence[str]
    positions: np.ndarray  # along the time dimensions, or GRIB offsets, or GeoTIFF bands


def piece_of(header: Header, positions: np.ndarray) -> Piece:
    positions = np.take(header.offsets, positions) if header.offsets else positions
    light = header._replace(times=None, offsets=None, noise=None)
    return Piece(light, header.times.dims if header.times else (), positions)


def read_block(request: Request, pieces: Sequence[Piece]) -> np.ndarray:
    """Each file is opened and closed here, so that no worker keeps one that has changed."""
    parts = []
    for piece in pieces:
        header = piece.header
        with naming(header.url):
            if header.format in ("grib", "geotiff"):
                parts.append(_from_raster(request, piece))
            else:
                with files.opened(header.url, header.format, header.group) as data:
                    parts.append(from_dataset(data, request, piece))
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def from_dataset(data: xr.Dataset, request: Request, piece: Piece) -> Any:
    """An array over (time, ..., y, x), which is lazy if the Dataset holds dask arrays."""
    header = piece.header
    if header.stored:
        return _selected(data[request.other or header.terms[0][0]].variable, request, piece).data
    total = None
    for name, weight in header.terms:
        field = _selected(data[name].variable, request, piece)
        convert = partial(_converted, header, request.precise, weight)
        meta = np.empty((), np.float64 if request.precise else np.float32)
        is_lazy = isinstance(field.data, da.Array)
        values = field.data.map_blocks(convert, meta=meta) if is_lazy else convert(field.data)
        field = xr.Variable(field.dims, values)
        if MERGED_DIM in field.dims:
            layers = [field.isel({MERGED_DIM: n}) for n in range(field.sizes[MERGED_DIM])]
            field = layers[0].fillna(layers[-1])
        values = field.squeeze(field.dims[1:-2]).data
        total = values if total is None else total + values
    return total


def _converted(header: Header, precise: bool, weight: float, raw: np.ndarray) -> np.ndarray:
    return physical(raw, header.packing, header.factor * weight, header.kind in RAIN, precise)


def _orders(request: Request, header: Header) -> tuple[np.ndarray, np.ndarray]:
    return header.place.y.order[request.rows], header.place.x.order[request.columns]


def _span(indices: np.ndarray) -> slice:
    return slice(int(indices.min()), int(indices.max()) + 1)


def _as_slice(indices: np.ndarray) -> slice | np.ndarray:
    """For indices that reach from one end of a dimension to the other."""
    steps = set(np.diff(indices).tolist())
    if steps <= {1}:
        return slice(None)
    return slice(None, None, -1) if steps == {-1} else indices


def _selected(field: xr.Variable, request: Request, piece: Piece) -> xr.Variable:
    y, x = piece.header.place.y.dim, piece.header.place.x.dim
    dims = [dim for dim in piece.time_dims if dim in field.dims]
    wanted = dict(zip((y, x), _orders(request, piece.header), strict=True))
    along = np.unravel_index(piece.positions, [field.sizes[d] for d in dims]) if dims else ()
    wanted |= dict(zip(dims, along, strict=True))
    # Files read one box far more quickly than they pick or run backwards.
    field = field.isel({dim: _span(indices) for dim, indices in wanted.items()})
    field = field if field.chunks else field.load()
    within = {dim: indices - indices.min() for dim, indices in wanted.items()}
    field = field.isel({dim: _as_slice(within[dim]) for dim in (y, x)})
    if len(dims) == 1:
        return field.isel({dims[0]: _as_slice(within[dims[0]])}).transpose(dims[0], ..., y, x)
    if dims:  # forecasts by start and step
        flat = np.ravel_multi_index([within[d] for d in dims], [field.sizes[d] for d in dims])
        return field.stack(frame=dims).isel(frame=flat).transpose("frame", ..., y, x)
    return field.set_dims({"frame": piece.positions.size, **field.sizes}).transpose(
        "frame", ..., y, x
    )


def _from_raster(request: Request, piece: Piece) -> np.ndarray:
    header = piece.header
    rows, columns = _orders(request, header)
    read = grib.read if header.format == "grib" else geotiff.read
    raw = read(header.url, piece.positions.tolist(), _span(rows), _span(columns))
    raw = raw[:, _as_slice(rows - rows.min())][:, :, _as_slice(columns - columns.min())]
    return _converted(header, request.precise, 1.0, raw)
