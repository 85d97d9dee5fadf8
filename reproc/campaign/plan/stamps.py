"""Identities of results. A signature says how one is made, and a stamp from what, frame by frame.

A stored frame is reused only while its stamp is the one that it would get now. Stamps add up
modulo 2^64, so that a window's is found from running sums, however long the window.
"""

import hashlib
import json
from typing import Any

import numpy as np


def digest(*parts: Any) -> str:
    text = json.dumps(parts, sort_keys=True, default=repr)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def stamps_of(signature: str, *columns: np.ndarray) -> np.ndarray:
    """One stamp for each row of the columns. None is 0, which stands for no frame."""
    stamps = np.full(len(columns[0]), int(signature[:16], 16), np.uint64)
    for column in columns:
        stamps = _mixed(stamps + column.astype(np.uint64))
    return stamps | np.uint64(1)


def stamps_where(signature: str, stamps: np.ndarray) -> np.ndarray:
    """New stamps for the frames that there are."""
    return np.where(stamps != 0, stamps_of(signature, stamps), np.uint64(0))


def totals(values: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """The sum of each stretch of `values`."""
    running = np.zeros(values.size + 1, np.uint64)
    np.cumsum(values, dtype=np.uint64, out=running[1:])
    return running[stop] - running[first]


def stamp_of_all(stamps: np.ndarray) -> str:
    return f"{int(stamps.sum(dtype=np.uint64)):016x}-{stamps.size}"


def _mixed(values: np.ndarray) -> np.ndarray:
    """The finaliser of SplitMix64: one to one, and each bit reaches all others."""
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))
