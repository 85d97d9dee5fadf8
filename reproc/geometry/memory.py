"""Geometry that each process computes once and keeps, so that it is never sent."""

import threading
from collections import defaultdict
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from zict import LRU

F = TypeVar("F", bound=Callable[..., Any])

# Room to regrid between two continental grids of 1 km, or for the volumes of some 25 radars.
MOST_BYTES = 2**30


def _size(kept: Any) -> int:
    return sum(map(_size, kept)) if isinstance(kept, tuple) else getattr(kept, "nbytes", 500)


# What exceeds the limit alone counts as just fitting, lest it be computed again for every frame.
_KEPT: LRU = LRU(MOST_BYTES, {}, weight=lambda _, kept: min(_size(kept), MOST_BYTES))
_MAKERS: defaultdict[Any, threading.Lock] = defaultdict(threading.Lock)
_LOCK = threading.Lock()


def remembered(function: F) -> F:
    """Threads that want the same result wait for the first of them."""

    @wraps(function)
    def recall(*arguments: Any) -> Any:
        key = function, arguments
        with _LOCK:
            if (found := _KEPT.get(key)) is not None:
                return found
            maker = _MAKERS[key]
        with maker:
            with _LOCK:
                found = _KEPT.get(key)
            found = function(*arguments) if found is None else found
            with _LOCK:
                _KEPT[key] = found
                _MAKERS.pop(key, None)
        return found

    return cast(F, recall)
