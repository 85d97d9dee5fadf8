"""Choose, pixel by pixel, which radar a composite takes its value from."""

import numpy as np

from reproc.algorithms.jit import compiled


@compiled()
def challenge(
    values: np.ndarray,
    merit: np.ndarray,
    distance: np.ndarray,
    best_merit: np.ndarray,
    best_distance: np.ndarray,
    taken: np.ndarray,
) -> np.ndarray:
    """Where one more radar wins: it has data, and more merit, or as much from nearer by.

    The last three arrays hold the winners so far, and are updated. All are flat. An unknown merit
    or distance is the worst there is.
    """
    wins = np.empty(values.size, np.bool_)
    for n in range(values.size):
        good = np.float32(-np.inf) if np.isnan(merit[n]) else merit[n]
        far = np.float32(np.inf) if np.isnan(distance[n]) else distance[n]
        better = (good > best_merit[n]) | ((good == best_merit[n]) & (far < best_distance[n]))
        win = (better | np.isnan(taken[n])) & ~np.isnan(values[n])
        best_merit[n] = good if win else best_merit[n]
        best_distance[n] = far if win else best_distance[n]
        taken[n] = values[n] if win else taken[n]
        wins[n] = win
    return wins
