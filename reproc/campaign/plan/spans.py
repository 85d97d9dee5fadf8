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
    return max([SPANS[0], *(s for s in SPANS if s * tasks_per_second <= _TASKS_PER_BATCH)])


def _blocks(node: Node) -> float:
    """Per frame. A reduction has about as many as its input."""
    if node.summary:
        return _blocks(node.links[0].node)
    sizes = (values.size / _BLOCK_PIXELS for *_, values in fields_of(node.sample))
    return sum(max(size, 1 / _BLOCK_FRAMES) for size in sizes)
