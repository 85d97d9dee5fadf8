"""What steps measure of each frame, such as the rain that they remove, for run.json.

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
        folder.execute(_TABLE)
        row = node.key, node.stamps[part].astype("<u8").tobytes(), values[0].tobytes()
        folder.execute("INSERT INTO measures VALUES (?, ?, ?)", row)

    return Work(graph.layers(), [done.key], commit)


def _stacked(*columns: np.ndarray) -> np.ndarray:
    return np.column_stack(columns).astype("<f8")


def measures_of(folder: RunFolder, node: Node) -> dict[str, float]:
    """Each measure summed over the node's frames, and the number of `frames` that have them."""
    is_kept = folder.execute("SELECT 1 FROM sqlite_master WHERE name = 'measures'").fetchone()
    if not (node.call and (names := node.call.step.measures) and is_kept):
        return {}
    rows = folder.execute("SELECT * FROM measures WHERE step = ?", (node.key,)).fetchall()
    stamps = np.frombuffer(b"".join(row[1] for row in rows), "<u8")
    numbers = np.frombuffer(b"".join(row[2] for row in rows), "<f8").reshape(-1, len(names))
    found = np.intersect1d(stamps, node.stamps, return_indices=True)[1]
    return {"frames": found.size, **dict(zip(names, numbers[found].sum(0).tolist(), strict=True))}
