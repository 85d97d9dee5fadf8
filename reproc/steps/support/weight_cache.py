"""Regridding weights, kept in each process so that they are computed once and never sent."""

import threading
from collections import OrderedDict, defaultdict
from collections.abc import Callable
from typing import Any, TypeVar

from reproc.geometry.grid import Grid

T = TypeVar("T")

# Room for two continental grids of 1 km in different projections.
MOST_BYTES = 2**30

_kept: OrderedDict[Any, tuple[Any, int]] = OrderedDict()
_makers: defaultdict[Any, threading.Lock] = defaultdict(threading.Lock)
_lock = threading.Lock()


def remembered(make: Callable[[Grid, Grid], T], source: Grid, target: Grid) -> T:
    """`make(source, target)`, an array or a tuple of arrays. Other threads wait for the first."""
    key = (make, source, target)
    with _lock:
        maker = _makers[key]
    with maker:
        with _lock:
            if key in _kept:
                _kept.move_to_end(key)
                return _kept[key][0]
        made: Any = make(source, target)
        size = sum(array.nbytes for array in (made if isinstance(made, tuple) else (made,)))
        with _lock:
            _kept[key] = made, size
            while len(_kept) > 1 and sum(size for _, size in _kept.values()) > MOST_BYTES:
                _makers.pop(_kept.popitem(last=False)[0], None)
        return made
