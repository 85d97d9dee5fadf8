from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np

from reproc.geometry.memory import MOST_BYTES, remembered


def test_geometry_is_made_once_and_dropped_when_memory_is_full():
    made, together = [], Barrier(4)

    @remembered
    def weights(size):
        made.append(size)
        return (np.broadcast_to(np.uint8(0), size),)

    def ask(_):
        together.wait()
        return weights(5)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(ask, range(4)))
    for size in 2 * MOST_BYTES, 2 * MOST_BYTES, 5:
        weights(size)
    assert made == [5, 2 * MOST_BYTES, 5]
