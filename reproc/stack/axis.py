"""The regular time axis of a series, with a slot for every file that should be there."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from reproc.stack.selection import Holding
from reproc.times import Duration, Instant, parse_duration, parse_instant

# One cadence, or each cadence keyed by the time after which it holds.
Cadence: TypeAlias = Duration | Mapping[Instant, Duration]


class Axis(NamedTuple):
    times: np.ndarray
    cadences: np.ndarray

    def take(self, index: slice | np.ndarray) -> "Axis":
        return Axis(self.times[index], self.cadences[index])


def detected_axis(series: Sequence[Holding]) -> Axis:
    times, first = np.unique(np.concatenate([one.times for one in series]), return_index=True)
    cadences = np.concatenate([one.cadences for one in series])[first]
    # Count back from each frame to the one before it.
    gaps = np.diff(times, prepend=times[0])
    counts = np.where(cadences > 0, np.rint(gaps / np.maximum(cadences, 1)), 1)
    counts = np.maximum(counts, 1).astype(np.int64)
    back = np.repeat(counts.cumsum(), counts) - np.arange(counts.sum()) - 1
    cadences = np.repeat(cadences, counts)
    return Axis(np.repeat(times, counts) - back * cadences, cadences)


def parse_cadence(cadence: Cadence) -> list[tuple[float, int]]:
    """(after, seconds) in time order. The first also holds for all earlier times."""
    if not isinstance(cadence, Mapping):
        return [(-np.inf, parse_duration(cadence, "cadence"))]
    changes = sorted(
        (parse_instant(after, "cadence"), parse_duration(step, "cadence"))
        for after, step in cadence.items()
    )
    return [(-np.inf, step) for _, step in changes[:1]] + list(changes[1:])


def declared_axis(held: np.ndarray, cadence: Cadence) -> Axis:
    """Slots at the declared cadence, over the times that hold a frame."""
    changes = parse_cadence(cadence)
    parts = []
    for (after, step), (until, _) in zip(changes, [*changes[1:], (np.inf, 0)], strict=True):
        phases = held[(held > after) & (held <= until)] % step
        phase = 0 if not phases.size or (phases == 0).any() else int(np.bincount(phases).argmax())
        first, last = int(max(after + 1, held.min())), int(min(until, held.max()))
        times = np.arange(first + (phase - first) % step, last + 1, step)
        parts.append((times, np.full(times.size, step)))
    return Axis(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def gaps_in(times: np.ndarray, present: np.ndarray) -> list[tuple[int, int, int]]:
    """First time, last time and length of each run of absent frames."""
    edges = np.flatnonzero(np.diff(present, prepend=True, append=True)).reshape(-1, 2)
    return [(int(times[a]), int(times[b - 1]), int(b - a)) for a, b in edges]
