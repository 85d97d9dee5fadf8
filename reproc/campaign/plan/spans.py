"""How much time goes into one batch."""

from collections.abc import Iterable

from reproc.campaign.plan.nodes import Node, fields_of, upstream
from reproc.store.sizes import SPANS

_TASKS_PER_BATCH = 4000
_TASKS_PER_BLOCK = 3
_BLOCK_PIXELS = 4_000_000
_BLOCK_FRAMES = 288


def span_for(nodes: Iterable[Node]) -> int:
    """The seconds that keep a graph of these nodes to some thousand tasks."""
    involved = upstream(nodes, lambda node: node.stored)
    tasks_per_second = sum(_TASKS_PER_BLOCK * _blocks(n) / n.spacing for n in involved)
    # Frames that a step needs beyond a batch's ends are read again by the next one.
    margins = (k.older + k.newer for n in involved for k in n.links if k.role == "input")
    least = max(SPANS[0], *margins, 0) + 2
    return max(
        [SPANS[0], *(s for s in SPANS if s * tasks_per_second <= _TASKS_PER_BATCH or s <= least)]
    )


def _blocks(node: Node) -> float:
    """Per frame. A reduction has about as many as its input."""
    if node.summary:
        return _blocks(node.links[0].node) if node.links else 0
    sizes = (values.size / _BLOCK_PIXELS for *_, values in fields_of(node.sample))
    return sum(max(size, 1 / _BLOCK_FRAMES) for size in sizes)
