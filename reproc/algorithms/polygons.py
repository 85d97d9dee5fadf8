"""The exact area that a mesh of polygons covers of each pixel of a raster."""

import numpy as np

from reproc.algorithms.jit import compiled, inner

_SLIVER = 1e-7  # a smaller share of a pixel, or of a smaller cell, is rounding


@compiled()
def cover(
    down: np.ndarray, across: np.ndarray, pieces: int, areas: np.ndarray, widest: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sparse rows, one per cell of the mesh: the pixels under it and their shares of it.

    `down` and `across` place the mesh's nodes on the raster; a cell's side has `pieces` straight
    pieces. `areas` are the pixels' relative sizes. Shares add up to the part that is on the raster.
    """
    ny, nx = (down.shape[0] - 1) // pieces, (down.shape[1] - 1) // pieces
    ys, xs = np.empty(4 * pieces + 1), np.empty(4 * pieces + 1)
    boxes = np.zeros((ny * nx, 4), np.int32)
    room, largest = 0, 0
    for cell in range(ny * nx):
        _outline(down, across, cell // nx * pieces, cell % nx * pieces, ys, xs)
        top, bottom, left, right = _box(ys, xs, areas.shape, widest)
        boxes[cell, 0], boxes[cell, 1], boxes[cell, 2], boxes[cell, 3] = top, bottom, left, right
        size = (bottom - top) * (right - left)
        room, largest = room + size, max(largest, size)
    starts = np.zeros(ny * nx + 1, np.int32)
    pixels, shares = np.empty(room, np.int32), np.empty(room, np.float32)
    covered = np.empty(largest)
    count = 0
    for cell in range(ny * nx):
        top, bottom, left, right = boxes[cell, 0], boxes[cell, 1], boxes[cell, 2], boxes[cell, 3]
        if bottom > top:
            _outline(down, across, cell // nx * pieces, cell % nx * pieces, ys, xs)
            _rasterise(ys, xs, top, bottom, left, right, covered)
            whole, on_map, on_ground = _area(ys, xs), 0.0, 0.0
            for row in range(top, bottom):
                for column in range(left, right):
                    part = covered[(row - top) * (right - left) + column - left]
                    if part > _SLIVER * min(whole, 1.0):
                        pixels[count] = row * areas.shape[1] + column
                        shares[count] = part * areas[row, column]
                        on_map, on_ground = on_map + part, on_ground + shares[count]
                        count += 1
            for entry in range(starts[cell], count):
                shares[entry] *= on_map / whole / on_ground
        starts[cell + 1] = count
    return starts, pixels[:count].copy(), shares[:count].copy()


@inner(inline="always")
def _outline(
    down: np.ndarray, across: np.ndarray, top: int, left: int, ys: np.ndarray, xs: np.ndarray
) -> None:
    """Fill `ys` and `xs` with a cell's closed outline, clockwise on the map."""
    pieces = len(ys) // 4
    row, column, point = top, left, 0
    for step_down, step_across in ((0, 1), (1, 0), (0, -1), (-1, 0)):
        for _ in range(pieces):
            ys[point], xs[point] = down[row, column], across[row, column]
            row, column, point = row + step_down, column + step_across, point + 1
    ys[point], xs[point] = ys[0], xs[0]


@inner(inline="always")
def _area(ys: np.ndarray, xs: np.ndarray) -> float:
    area = 0.0
    for n in range(len(ys) - 1):
        area += (xs[n] + xs[n + 1] - 2 * xs[0]) * (ys[n + 1] - ys[n])
    return area / 2


@inner(inline="always")
def _box(
    ys: np.ndarray, xs: np.ndarray, shape: tuple[int, ...], widest: float
) -> tuple[int, int, int, int]:
    """The pixels around a cell; none if the projection tore it or turned it inside out."""
    north, south, west, east = ys[0], ys[0], xs[0], xs[0]
    for n in range(1, len(ys)):
        north, south = min(north, ys[n]), max(south, ys[n])
        west, east = min(west, xs[n]), max(east, xs[n])
    meets = south > 0 and east > 0 and north < shape[0] and west < shape[1]
    if not (meets and east - west < widest and 0 < _area(ys, xs) < np.inf):
        return 0, 0, 0, 0
    bottom, right = np.ceil(min(south, shape[0])), np.ceil(min(east, shape[1]))
    return int(max(north, 0.0)), int(bottom), int(max(west, 0.0)), int(right)


@inner(inline="always")
def _rasterise(
    ys: np.ndarray, xs: np.ndarray, top: int, bottom: int, left: int, right: int, out: np.ndarray
) -> None:
    """By Green's theorem: each edge adds, or takes away, the part of each pixel west of it."""
    width = right - left
    for n in range((bottom - top) * width):
        out[n] = 0.0
    for n in range(len(ys) - 1):
        rise = ys[n + 1] - ys[n]
        if rise == 0:
            continue
        slope = (xs[n + 1] - xs[n]) / rise
        low, high = max(min(ys[n], ys[n + 1]), top), min(max(ys[n], ys[n + 1]), bottom)
        for row in range(int(low), int(np.ceil(high))):
            enter, leave = max(low, row), min(high, row + 1)
            first, last = xs[n] + slope * (enter - ys[n]), xs[n] + slope * (leave - ys[n])
            height = leave - enter if rise > 0 else enter - leave
            for column in range(left, right):
                part = _part_west(min(first, last) - column, max(first, last) - column)
                out[(row - top) * width + column - left] += height * part


@inner(inline="always")
def _part_west(low: float, high: float) -> float:
    """The mean of x, held within 0…1, as x runs from `low` to `high`."""
    if high <= 0:
        return 0.0
    if low >= 1:
        return 1.0
    if low >= 0 and high <= 1:
        return (low + high) / 2
    start, stop = max(low, 0.0), min(high, 1.0)
    return ((stop - start) * (start + stop) / 2 + high - stop) / (high - low)
