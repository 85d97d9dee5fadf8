"""How large tiles, chunks and shards are, in the stack and in results.

A tile is a rectangle of the grid. A chunk is one tile over some frames, and is compressed as one.
A shard is a file with the chunks of those frames. Readers take the tile from the grid and not from
the store, so a change to `tile_of` is a new format. The number of frames is kept with each store.
"""

from math import prod

from reproc.times import DAY, HOUR, MINUTE

Shape = tuple[int, int]  # rows, columns

# Each divides the next, so that shards and batches line up with each other, hours and days.
SPANS = [m * MINUTE for m in (5, 15, 30)] + [h * HOUR for h in (1, 3, 6, 12)]
SPANS += [DAY << doubling for doubling in range(6)]
_STACK_SPANS = [*SPANS, 64 * DAY, 128 * DAY, 256 * DAY]  # no batch limits the stack

_MOST_FRAMES = 288
_MOST_TILES = 8  # along each side of a result's shard

# In pixels. The stack's are mostly one byte each, and those of a result four.
_SMALLEST_STACK_CHUNK = 4_000_000
_LARGEST_STACK_SHARD = 210_000_000  # its writer holds it in memory
_SMALLEST_RESULT_CHUNK = 500_000
_LARGEST_RESULT_CHUNK = 8_000_000


def tile_of(shape: Shape) -> Shape:
    """It depends on the grid alone, so that stores of any cadence line up."""
    if prod(shape) <= 1_000_000:
        return shape
    columns = even_tile(shape[1], 1024)
    return even_tile(shape[0], 550_000 // columns), columns


def even_tile(size: int, most: int) -> int:
    """The tile length that splits `size` most evenly into pieces of at most `most`."""
    return -(-size // -(-size // most))


def stack_tiling(shape: Shape) -> tuple[Shape, Shape]:
    """A tile and a shard of the stack. The shard spans the grid, as a radar file does."""
    rows, columns = tile_of(shape)
    return (rows, columns), (-(-shape[0] // rows) * rows, -(-shape[1] // columns) * columns)


def shard_tiling(shape: Shape) -> tuple[Shape, Shape]:
    """A tile and a shard of a result, whose grid may be too large for one task."""
    tile = tile_of(shape)
    down, across = (even_tile(-(-n // t), _MOST_TILES) for n, t in zip(shape, tile, strict=True))
    return tile, (down * tile[0], across * tile[1])


def frames_per_stack_shard(shape: Shape, cadence: int) -> int:
    if not cadence:
        return 1
    most = min(_MOST_FRAMES, _LARGEST_STACK_SHARD // prod(shape))
    least = _SMALLEST_STACK_CHUNK / prod(tile_of(shape))
    return _frames(_STACK_SPANS, cadence, least, most) or max(1, min(most, 12))


def frames_per_result_shard(shapes: list[Shape], spacing: int, batch: int) -> int:
    """For variables of these shapes. A batch of `batch` seconds writes whole shards."""
    tile = max(prod(tile_of(shape)) for shape in shapes)
    most = max(1, min(_MOST_FRAMES, _LARGEST_RESULT_CHUNK // tile, batch // spacing))
    return _frames(SPANS, spacing, _SMALLEST_RESULT_CHUNK / tile, most) or most


def _frames(spans: list[int], spacing: int, least: float, most: int) -> int:
    """Those of the shortest span with an hour and `least` frames, within `most`. 0 if none fits."""
    counts = [span // spacing for span in spans if span % spacing == 0 and span // spacing <= most]
    enough = (count for count in counts if count * spacing >= HOUR and count >= least)
    return next(enough, max(counts, default=0))
