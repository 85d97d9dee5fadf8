"""Rain rate from reflectivity, and sums of rain over time.

The kernels add frames to sums that they are given, from column `left` of those sums onwards.
"""

import numpy as np

from reproc.algorithms.jit import compiled

_GROUP = 16  # frames taken together: their rows stay in the first-level cache
_MEMO_BITS = 12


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


@compiled()
def add_codes(
    codes: np.ndarray,
    rates: np.ndarray,
    left: int,
    rain: np.ndarray,
    valid: np.ndarray,
    wet: np.ndarray,
) -> None:
    """Add packed frames. Code 0 is dry, the last is nodata, and `rates` is 0 for both."""
    frames, height, width = codes.shape
    nodata = codes.dtype.type(rates.size - 1)
    seen, echo = np.zeros(width, np.uint8), np.zeros(width, np.uint8)
    for row in range(height):
        valid_row, wet_row = valid[row, left : left + width], wet[row, left : left + width]
        for first in range(0, frames, _GROUP):
            group = codes[first : first + _GROUP]
            seen[:], echo[:] = 0, 0
            for frame in range(len(group)):
                line = group[frame, row]
                for x in range(width):
                    seen[x] += line[x] != nodata
                    echo[x] += (line[x] != nodata) & (line[x] != 0)
            for x in range(width):
                valid_row[x] += seen[x]
                wet_row[x] += echo[x]
            _add_echo(group, row, echo, rates, rain[row, left : left + width])


@compiled(inline="always")
def _add_echo(
    codes: np.ndarray, row: int, echo: np.ndarray, rates: np.ndarray, rain: np.ndarray
) -> None:
    """One row, four pixels at a time: one test skips all four, and their sums run side by side."""
    frames, height, width = codes.shape
    flat, fours = codes.reshape(-1), echo[: width // 4 * 4].view(np.uint32)
    for four in range(fours.size):
        if fours[four]:
            a = b = c = d = 0.0
            for frame in range(frames):
                at = (frame * height + row) * width + 4 * four
                a += rates[flat[np.uint64(at)]]  # unsigned, to spare the test for a negative index
                b += rates[flat[np.uint64(at + 1)]]
                c += rates[flat[np.uint64(at + 2)]]
                d += rates[flat[np.uint64(at + 3)]]
            for offset, total in enumerate((a, b, c, d)):
                rain[np.uint64(4 * four + offset)] += total
    for x in range(4 * fours.size, width):
        for frame in range(frames):
            rain[x] += rates[codes[frame, row, x]]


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
def rainfall(
    rain: np.ndarray, seen: np.ndarray, least: float, scale: float, fill_gaps: bool, out: np.ndarray
) -> None:
    """`rain × scale`, per unit `seen` with `fill_gaps`; NaN where `seen` is under `least`."""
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
