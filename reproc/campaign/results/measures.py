"""Numbers about each frame: what a step measures, and the mean and maximum of stored rain.

The numbers come with whichever batch computes a frame, and are kept under the frame's stamp.
"""

from uuid import uuid4

import numpy as np

from reproc.campaign.plan.nodes import Data, Node, groups_of
from reproc.campaign.results.folder import RunFolder
from reproc.campaign.results.work import Work
from reproc.lazy.graphs import Cutout, Graph, Job
from reproc.lazy.tiles import lazy

_TABLE = "CREATE TABLE IF NOT EXISTS measures (step TEXT, stamps BLOB, numbers BLOB)"


def measuring(folder: RunFolder, node: Node, part: slice, data: Data) -> Work:
    """Of a volume, its lowest sweep is measured, for which most steps compute nothing more."""
    assert node.call is not None
    names, graph = node.call.step.measures, Graph("measure", (), uuid4().hex)
    groups = [own for own in groups_of(data).values() if names[0] in own]
    lowest = min(groups, key=lambda own: float(own.get("sweep_fixed_angle", 0)))
    done = graph.call((graph.name, 0), _stacked, Job([Cutout(lazy(lowest[n].data)) for n in names]))

    def commit(values: list[np.ndarray]) -> None:
        _keep(folder, node.key, node.stamps[part], values[0])

    return Work(graph.layers(), [done.key], commit)


def _stacked(*columns: np.ndarray) -> np.ndarray:
    return np.column_stack(columns)


def measures_of(folder: RunFolder, node: Node) -> dict[str, float]:
    """Each measure summed over the node's frames, and the number of `frames` that have them."""
    if not (node.call and (names := node.call.step.measures)):
        return {}
    numbers = _kept(folder, node.key, node.stamps, len(names))
    sums = dict(zip(names, np.nansum(numbers, axis=0).tolist(), strict=True))
    return {"frames": int(np.isfinite(numbers[:, 0]).sum()), **sums}


def keep_area(
    folder: RunFolder, node: Node, positions: np.ndarray, bands: list[np.ndarray]
) -> None:
    """From the `area_sums` of each band of these frames."""
    total, count, _ = np.sum(bands, axis=0).T
    numbers = np.column_stack([total / np.maximum(count, 1), np.max(bands, axis=0)[:, 2]])
    numbers[count == 0] = np.nan
    _keep(folder, f"area of {node.key}", node.stamps[positions], numbers)


def area_of(folder: RunFolder, node: Node) -> tuple[np.ndarray, np.ndarray]:
    means, maxima = _kept(folder, f"area of {node.key}", node.stamps, 2).T
    return means, maxima


def _keep(folder: RunFolder, key: str, stamps: np.ndarray, numbers: np.ndarray) -> None:
    folder.execute(_TABLE)
    row = key, stamps.astype("<u8").tobytes(), numbers.astype("<f8").tobytes()
    folder.execute("INSERT INTO measures VALUES (?, ?, ?)", row)


def _kept(folder: RunFolder, key: str, stamps: np.ndarray, width: int) -> np.ndarray:
    """(frame, number), with NaN for the frames that have none."""
    numbers = np.full((stamps.size, width), np.nan)
    if folder.execute("SELECT 1 FROM sqlite_master WHERE name = 'measures'").fetchone():
        rows = folder.execute("SELECT * FROM measures WHERE step = ?", (key,)).fetchall()
        known = np.frombuffer(b"".join(row[1] for row in rows), "<u8")
        values = np.frombuffer(b"".join(row[2] for row in rows), "<f8").reshape(-1, width)
        _, here, there = np.intersect1d(stamps, known, return_indices=True)
        numbers[here] = values[there]
    return numbers
