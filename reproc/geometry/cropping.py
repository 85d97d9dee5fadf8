"""The pixels of a grid that a bounding box touches."""

from collections.abc import Sequence

import numpy as np

from reproc.errors import ParameterError
from reproc.geometry.grid import Grid


def check_bbox(bbox: Sequence[float]) -> None:
    if len(bbox) != 4 or not (bbox[0] < bbox[2] and bbox[1] < bbox[3]):
        raise ParameterError("bbox", f"{list(bbox)} is not [west, south, east, north].")


def crop_window(grid: Grid, bbox: Sequence[float]) -> tuple[slice, slice]:
    """Rows and columns. The box is in degrees, or in the grid's metres if it cannot be."""
    check_bbox(bbox)
    west, south, east, north = bbox
    x, y = np.meshgrid(np.linspace(west, east, 65), np.linspace(south, north, 65))
    if max(map(abs, bbox)) <= 360:
        x, y = grid.from_lonlat(x, y)
    rows = _covering((grid.north - y) / grid.dy, grid.ny)
    columns = _covering((x - grid.west) / grid.dx, grid.nx)
    if rows.start >= rows.stop or columns.start >= columns.stop:
        raise ParameterError(
            "bbox", f"{list(bbox)} (west, south, east, north) lies outside the grid: {grid}."
        )
    return rows, columns


def _covering(positions: np.ndarray, size: int) -> slice:
    known = positions[np.isfinite(positions)].round(3)  # an edge that is met exactly adds no pixel
    if not known.size:
        return slice(0, 0)
    return slice(max(0, int(np.floor(known.min()))), min(size, int(np.ceil(known.max()))))
