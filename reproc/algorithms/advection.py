"""The motion of rain from one frame to the next, and the frames in between."""

import numpy as np

from reproc.algorithms.jit import compiled, inner

_FAINTEST, _HEAVIEST = -15.0, 20.0  # 10 log10 of the rate, between which the bytes run
_LEAST_SIDE = 64  # pixels; the optical flow needs some room


def motion(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(y, x, 2): the pixels by which rain moves across and down, by OpenCV's DIS optical flow."""
    import cv2

    (ny, nx), images = first.shape, []
    for rates in first, second:
        image = np.zeros((max(ny, _LEAST_SIDE), max(nx, _LEAST_SIDE)), np.uint8)
        _as_bytes(rates, image)
        images.append(image)
    if not all(image.any() for image in images):  # nothing shows how it moved
        return np.zeros((ny, nx, 2), np.float32)
    flow = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    return np.ascontiguousarray(flow.calc(images[0], images[1], None)[:ny, :nx])  # type: ignore[call-overload]


@compiled()
def _as_bytes(rates: np.ndarray, out: np.ndarray) -> None:
    faintest, gain = 10 ** (_FAINTEST / 10), 255 / (_HEAVIEST - _FAINTEST)
    for row in range(rates.shape[0]):
        for column in range(rates.shape[1]):
            if rates[row, column] > faintest:
                out[row, column] = min((10 * np.log10(rates[row, column]) - _FAINTEST) * gain, 255)


@compiled()
def between(
    first: np.ndarray, second: np.ndarray, flow: np.ndarray, share: float, out: np.ndarray
) -> None:
    """The frame at this `share` of the way. It is nodata exactly where `second` is.

    Where one of the two sees nodata at the place that the rain comes from, the other counts alone.
    """
    for row in range(first.shape[0]):
        for column in range(first.shape[1]):
            value = second[row, column]
            if value == value:
                across, down = flow[row, column, 0], flow[row, column, 1]
                early = _sample(first, row - share * down, column - share * across)
                late = _sample(second, row + (1 - share) * down, column + (1 - share) * across)
                if early == early or late == late:
                    early, late = early if early == early else late, late if late == late else early
                    value = (1 - share) * early + share * late
            out[row, column] = value


@inner(inline="always")
def _sample(field: np.ndarray, y: float, x: float) -> float:
    """Bilinear over the valid corners, or NaN if they have under half the weight."""
    ny, nx = field.shape
    if not (-0.5 <= y <= ny - 0.5 and -0.5 <= x <= nx - 0.5):
        return np.nan
    y, x = min(max(y, 0.0), ny - 1.0), min(max(x, 0.0), nx - 1.0)
    top, left = np.uint32(y), np.uint32(x)
    bottom, right = np.uint32(min(top + 1, ny - 1)), np.uint32(min(left + 1, nx - 1))
    a, b, c, d = field[top, left], field[top, right], field[bottom, left], field[bottom, right]
    if a + b + c + d == 0:
        return 0.0
    v, u = y - top, x - left
    total = weights = 0.0
    for value, weight in ((a, (1 - v) * (1 - u)), (b, (1 - v) * u), (c, v * (1 - u)), (d, v * u)):
        if value == value:
            total, weights = total + value * weight, weights + weight
    return total / weights if weights >= 0.5 else np.nan
