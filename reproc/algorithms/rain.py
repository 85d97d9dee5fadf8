"""Rain rate from reflectivity, and sums of rain over time.

The kernels add frames to sums that they are given, from column `left` of those sums onwards.
"""

from typing import NamedTuple

import numpy as np

from reproc.algorithms.jit import compiled, inner

MOST_FRAMES = 255  # that are counted at once, in bytes
_CACHED_CODES = 100_000  # taken together, to stay in the processor's cache
_MEMO_BITS = 12


class Rule(NamedTuple):
    """Rain is `scale` × the sum, per unit seen with `fill_gaps`, if `least` was seen."""

    least: float
    scale: float
    fill_gaps: bool


def rain_rates(dbz: np.ndarray, zr_a: float, zr_b: float) -> np.ndarray:
    """R = (10^(dBZ/10) / a)^(1/b) in mm/h, as float32. −inf gives 0 and NaN stays."""
    values = np.ascontiguousarray(dbz, np.float32)
    rates = np.empty(values.shape, np.float32)
    _rain_rates(values.reshape(-1), float(zr_a), float(zr_b), rates.reshape(-1))
    return rates


@compiled()
def _rain_rates(dbz: np.ndarray, zr_a: float, zr_b: float, rates: np.ndarray) -> None:
    # Radar data take few distinct values, so remembering results saves nearly every exp.
    bits = dbz.view(np.uint32)
    keys = np.full(1 << _MEMO_BITS, 0xFFFFFFFF, np.uint32)  # a NaN
    known = np.full(1 << _MEMO_BITS, np.nan, np.float32)
    slope, shift = np.log(10.0) / (10 * zr_b), np.log(zr_a) / zr_b
    for index in range(dbz.size):
        slot = np.uint32(bits[index] * np.uint32(2654435761)) >> np.uint32(32 - _MEMO_BITS)
        if keys[slot] != bits[index]:
            keys[slot], known[slot] = bits[index], np.exp(dbz[index] * slope - shift)
        rates[index] = known[slot]


def add_codes(codes: np.ndarray, rates: np.ndarray, left: int, *sums: np.ndarray) -> None:
    """Add packed frames to the sums of rain, valid and wet observations.

    Code 0 is dry, the last is nodata, and `rates` is 0 for both.
    """
    for first in range(0, len(codes), MOST_FRAMES):
        _fold_codes(codes[first : first + MOST_FRAMES], rates, None, left, *sums)


def sum_codes(
    codes: np.ndarray, rates: np.ndarray, rule: Rule, left: int, *results: np.ndarray
) -> None:
    """`add_codes` and `rainfall` in one pass, for a whole window of at most MOST_FRAMES."""
    _fold_codes(codes, rates, rule, left, *results)


@compiled()
def _fold_codes(
    codes: np.ndarray,
    rates: np.ndarray,
    rule: Rule | None,
    left: int,
    rain: np.ndarray,
    valid: np.ndarray,
    wet: np.ndarray,
) -> None:
    frames, height, width = codes.shape
    flat, step = codes.reshape(frames, -1), max(1, _CACHED_CODES // (frames * width))
    size = -(-step * width // 8) * 8
    sums, seen, echo = np.zeros(size), np.zeros(size, np.uint8), np.zeros(size, np.uint8)
    for top in range(0, height, step):
        rows = min(step, height - top)
        _count(flat, top * width, rows * width, codes.dtype.type(rates.size - 1), seen, echo)
        _add_echo(flat, top * width, rows * width, echo, rates, sums)
        for row in range(rows):
            own, there = slice(row * width, (row + 1) * width), slice(left, left + width)
            lines = rain[top + row][there], valid[top + row][there], wet[top + row][there]
            if rule is None:
                _add_row(sums[own], seen[own], echo[own], *lines)
            else:
                rainfall(sums[own], seen[own], rule, lines[0])
                _set_row(sums[own], seen[own], echo[own], lines[1], lines[2])


@inner()
def _count(
    flat: np.ndarray, start: int, size: int, nodata: int, seen: np.ndarray, echo: np.ndarray
) -> None:
    """How many frames saw each pixel, and how many had echo. Four at a time save stores."""
    for x in range(size):
        seen[x] = echo[x] = 0
    fours, dry = len(flat) // 4 * 4, echo
    for first in range(0, fours, 4):
        a, b = flat[first][start:], flat[first + 1][start:]
        c, d = flat[first + 2][start:], flat[first + 3][start:]
        for x in range(size):
            p, q, r, s = a[x], b[x], c[x], d[x]
            seen[x] += (p != nodata) + (q != nodata) + (r != nodata) + (s != nodata)
            dry[x] += (p == 0) + (q == 0) + (r == 0) + (s == 0)
    for frame in range(fours, len(flat)):
        a = flat[frame][start:]
        for x in range(size):
            seen[x] += a[x] != nodata
            dry[x] += a[x] == 0
    for x in range(size):
        echo[x] = seen[x] - dry[x]


@inner()
def _add_echo(
    flat: np.ndarray, start: int, size: int, echo: np.ndarray, rates: np.ndarray, sums: np.ndarray
) -> None:
    """Eight pixels at a time: one test skips them all, and their sums run side by side."""
    codes, eights, u = flat.reshape(-1), echo.view(np.uint64), np.uint64
    for eight in range(size // 8):
        if eights[eight]:
            a = b = c = d = e = f = g = h = 0.0
            for frame in range(len(flat)):
                at = u(frame * flat.shape[1] + start + 8 * eight)  # unsigned: no test for < 0
                a, b = a + rates[codes[at]], b + rates[codes[at + u(1)]]
                c, d = c + rates[codes[at + u(2)]], d + rates[codes[at + u(3)]]
                e, f = e + rates[codes[at + u(4)]], f + rates[codes[at + u(5)]]
                g, h = g + rates[codes[at + u(6)]], h + rates[codes[at + u(7)]]
            for offset, total in enumerate((a, b, c, d, e, f, g, h)):
                sums[u(8 * eight + offset)] = total
    for x in range(size // 8 * 8, size):
        for frame in range(len(flat)):
            sums[x] += rates[flat[frame, start + x]]


@inner()
def _add_row(
    sums: np.ndarray,
    seen: np.ndarray,
    echo: np.ndarray,
    rain: np.ndarray,
    valid: np.ndarray,
    wet: np.ndarray,
) -> None:
    """Leaves `sums` zero."""
    any_echo = np.uint8(0)
    for x in range(seen.size):
        valid[x] += seen[x]
        any_echo |= echo[x]
    for x in range(seen.size if any_echo else 0):
        wet[x] += echo[x]
        rain[x], sums[x] = rain[x] + sums[x], 0


@inner()
def _set_row(
    sums: np.ndarray, seen: np.ndarray, echo: np.ndarray, valid: np.ndarray, wet: np.ndarray
) -> None:
    """Leaves `sums` zero."""
    for x in range(seen.size):
        valid[x], wet[x] = seen[x], echo[x]
    for x in range(seen.size):
        sums[x] = 0


@compiled()
def add_rates(
    rates: np.ndarray, left: int, rain: np.ndarray, valid: np.ndarray, wet: np.ndarray
) -> None:
    """Add frames of physical values."""
    frames, height, width = rates.shape
    for row in range(height):
        rain_row = rain[row, left : left + width]
        valid_row, wet_row = valid[row, left : left + width], wet[row, left : left + width]
        for frame in range(frames):
            line = rates[frame, row]
            for x in range(width):
                seen = line[x] == line[x]
                rain_row[x] += line[x] if seen else np.float32(0)
                valid_row[x] += seen
                wet_row[x] += line[x] > 0


@compiled()
def add_distances(
    distances: np.ndarray,
    observed: np.ndarray,
    greatest: bool,
    left: int,
    total: np.ndarray,
    count: np.ndarray,
) -> None:
    """Add the distances of the observed pixels, or keep the greatest."""
    frames, height, width = distances.shape
    for row in range(height):
        total_row, count_row = total[row, left : left + width], count[row, left : left + width]
        for frame in range(frames):
            line, seen = distances[frame, row], observed[frame, row]
            for x in range(width):
                known = seen[x] & (line[x] == line[x])
                value = np.float64(line[x]) if known else 0.0
                total_row[x] = max(total_row[x], value) if greatest else total_row[x] + value
                count_row[x] += known


@compiled()
def rainfall(rain: np.ndarray, seen: np.ndarray, rule: Rule, out: np.ndarray) -> None:
    least, scale, fill_gaps = rule
    for index in range(rain.size):
        share = np.float64(seen[index])
        amount = rain[index] * scale / (share if fill_gaps else 1.0)
        out[index] = amount if (share >= least) & (share > 0) else np.nan


@compiled()
def moving_total(values: np.ndarray, length: int, greatest: bool) -> np.ndarray:
    """The sum or maximum of every `length` consecutive rows, at a cost that ignores `length`.

    A window is the tail of one block of `length` rows and the head of the next (van Herk), so
    nothing is subtracted, and a dry window after a wet one is exactly 0.
    """
    rows, width = values.shape
    out = np.empty((rows - length + 1, width), values.dtype)
    run = np.empty(width, values.dtype)
    for block in range(0, len(out), length):
        run[:] = 0
        for row in range(block + length - 1, block - 1, -1):
            line = values[row]
            for x in range(width):
                run[x] = max(run[x], line[x]) if greatest else run[x] + line[x]
            if row < len(out):
                target = out[row]
                for x in range(width):
                    target[x] = run[x]
        run[:] = 0
        for row in range(block + 1, min(block + length, len(out))):
            line, target = values[row + length - 1], out[row]
            for x in range(width):
                run[x] = max(run[x], line[x]) if greatest else run[x] + line[x]
                target[x] = max(target[x], run[x]) if greatest else target[x] + run[x]
    return out


@compiled(fastmath={"reassoc"})
def area_sums(frames: np.ndarray) -> np.ndarray:
    """(frame, 3): the sum of the valid pixels, their number, and the greatest or 0."""
    out = np.zeros((len(frames), 3))
    for frame in range(len(frames)):
        for row in range(frames.shape[1]):
            line, total, count, top = frames[frame, row], np.float32(0), 0, np.int32(0)
            bits = line.view(np.int32)  # which order positive numbers as their values do
            for x in range(line.size):
                valid = line[x] == line[x]
                total, count = total + (line[x] if valid else np.float32(0)), count + valid
                top = max(top, bits[x] if valid else np.int32(0))
            out[frame, 0], out[frame, 1] = out[frame, 0] + total, out[frame, 1] + count
            out[frame, 2] = max(out[frame, 2], np.int32(top).view(np.float32))
    return out
