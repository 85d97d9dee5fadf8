"""Between physical values and integer codes: 0 is undetect and the highest code is nodata."""

import numpy as np

from reproc.algorithms.jit import compiled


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
    for row in range(raw.shape[0]):
        line, out = raw[row], codes[row]
        for column in range(line.size):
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
