"""Between physical values and integer codes: 0 is undetect and the highest code is nodata."""

import numpy as np

from reproc.algorithms.jit import compiled

_RUN = 64  # values that are tested together for being all nodata or all undetect


@compiled()
def pack_values(
    raw: np.ndarray,
    gain: float,
    offset: float,
    nodata: float,
    undetect: float,
    step: float,
    base: float,
    lowest: int,
    top: int,
    codes: np.ndarray,
) -> bool:
    """Codes for `offset + gain × raw` on the lattice `base + step × code`.

    False if a value would not come back as the same float32 from a code in `lowest` … `top` − 1.
    """
    per_step = 1 / step
    misfits = 0
    line, out = raw.reshape(-1), codes.reshape(-1)
    for start in range(0, raw.size, _RUN):
        # Unsigned, so that no test for negative indices keeps the loops from being vectorised.
        run = range(np.uint64(start), np.uint64(min(start + _RUN, raw.size)))
        first, differs = line[start], False
        if (first == undetect) | (first == nodata):
            for column in run:
                differs |= line[column] != first
            if not differs:
                for column in run:
                    out[column] = 0 if first == undetect else top
                continue
        for column in run:
            stored = np.float64(line[column])
            value = np.float32(stored * gain + offset)
            code = np.rint((value - base) * per_step)
            fits = (code >= lowest) & (code < top) & (np.float32(code * step + base) == value)
            dry = stored == undetect
            void = (stored == nodata) | (not abs(value) < np.inf)
            misfits += not (fits | dry | void)
            out[column] = 0 if dry else (code if fits & (not void) else top)
    return misfits == 0


@compiled()
def look_up(codes: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """`out = table[codes]`, for flat arrays."""
    for index in range(codes.size):
        out[index] = table[codes[index]]
