"""A node of the plan: a series of frames that is read, or made from other nodes."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from typing import Any, Generic, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from reproc.aligning.selecting import Selection, Timeline
from reproc.campaign.plan.stamps import digest
from reproc.conventions.groups import group_keys, instants_of
from reproc.conventions.timeline import cadence_of
from reproc.errors import InputError
from reproc.kinds.step import P, Reducer, ReductionStep, Schedule, Step, WindowStep
from reproc.times import HOUR

Data: TypeAlias = xr.Dataset | xr.DataTree

_RANKS = count()
_PACE_FRAMES = 12


class Link(NamedTuple):
    """An input of a step. Its frames may be `older` or `newer` than the step's, in seconds."""

    role: str
    node: "Node"
    older: int = 0
    newer: int = 0
    name: str = ""  # as the campaign calls it
    picks: np.ndarray | None = None  # (timeline, time), if the step selects

    def around(self, schedule: Schedule, part: Any = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """For these frames of the step, the first frame of the input and the one past the last."""
        if self.node.summary:
            return self.node.behind(schedule.times[part] - max(self.older, 1))
        bounds = [schedule.after[part] - self.older, schedule.until[part] + self.newer]
        first, stop = np.searchsorted(self.node.times, bounds, side="right")
        return first, stop

    def reach(self, schedule: Schedule, part: Any = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """The same for the frames that are used."""
        if self.picks is None:
            return self.around(schedule, part)
        picks = self.picks[:, part]
        stop = picks.max(axis=0) + 1
        return np.where(picks < 0, stop, picks).min(axis=0), stop


@dataclass(frozen=True)
class Call(Generic[P]):
    """A step with its arguments."""

    step: Step[P]
    parameters: P
    keywords: Mapping[str, object]  # for the step's function: all but the series
    links: tuple[Link, ...]
    # Gives an error that arises inside its place in the campaign file.
    blaming: Callable[[], AbstractContextManager[Any]] = nullcontext
    recipe: Mapping[str, object] = field(default_factory=dict)  # what a stage says of itself

    @property
    def inputs(self) -> list[Link]:
        return [link for link in self.links if link.role == "input"]

    @property
    def reducer(self) -> Reducer | None:
        return self.step.reducer(self.parameters) if isinstance(self.step, ReductionStep) else None

    @property
    def has_windows(self) -> bool:
        return isinstance(self.step, WindowStep)

    @property
    def compared(self) -> list[str]:
        """The names of the inputs, if the step gets them by name."""
        by_name = self.step.several == "products" and self.inputs[1:]
        return [link.name for link in self.inputs] if by_name else []


class Sweeps(NamedTuple):
    """What the steps that follow need to know of a volume."""

    stamps: Callable[[], list[np.ndarray]]  # whatever a sweep's number; 0 where it is absent
    cadences: list[np.ndarray]
    former: np.ndarray  # of the whole volume, also where it must be stored anew


@dataclass(eq=False)
class Node:
    """A `summary` is one result over all times. Its schedule is that of the frames behind it."""

    name: str
    recipe: dict[str, Any]  # how it is made, or the form of an input
    schedule: Schedule
    stamps: np.ndarray
    present: np.ndarray
    sample: Any  # the first frame, lazily; of a reduction, its state
    call: Call | None = None
    read: Callable[[slice], Data] | None = None  # set for inputs, and once a result is stored
    summary: bool = False
    stored: bool = False
    quality: str = ""  # what an input's QIND adds to the signature of the steps that use it
    # The stamps that format 1 gave, where they differ and what it stored is still right.
    former: np.ndarray | None = None
    skipped: tuple[int, ...] = ()  # the times at which its step failed, and which are left absent
    cadences: np.ndarray | None = None
    selection: Selection | None = None
    lineage: str = ""  # like the signature, but the same for any set of radars and sweeps
    origins: tuple[Link, ...] = ()  # the inputs that its recipe names, whatever its stages
    sweeps: Sweeps | None = None
    images: np.ndarray | None = None  # of sums made by a step: the present frames behind each
    rank: int = field(default_factory=lambda: next(_RANKS))  # above that of its inputs

    @cached_property
    def signature(self) -> str:
        return digest(self.recipe)

    @property
    def key(self) -> str:
        return self.lineage or self.signature

    @property
    def former_stamps(self) -> np.ndarray:
        """Those from which format 1 made the stamps of later steps."""
        if self.sweeps:
            return self.sweeps.former
        return self.stamps if self.former is None else self.former

    @property
    def stated_cadences(self) -> np.ndarray:
        return np.zeros(self.times.size, np.int64) if self.cadences is None else self.cadences

    @property
    def timeline_count(self) -> int:
        return len(self.sample.children) if self.sweeps else 1

    def timeline_stamps(self) -> list[np.ndarray]:
        if not self.sweeps:
            return [self.stamps]
        return [own * self.present for own in self.sweeps.stamps()]

    def timelines(self) -> list[Timeline]:
        if not self.sweeps:
            return [Timeline(self.sample, self.times, self.stated_cadences, self.present)]
        samples = groups_of(self.sample).values()
        return [
            Timeline(sample, self.times, cadences, stamps != 0)
            for sample, cadences, stamps in zip(
                samples, self.sweeps.cadences, self.timeline_stamps(), strict=True
            )
        ]

    @property
    def times(self) -> np.ndarray:
        return self.schedule.times

    @property
    def half_spans(self) -> np.ndarray:
        """How far the instant that decides a frame's year lies before its time."""
        if self.summary:
            return (
                self.links[0].node.half_spans.max(keepdims=True) if self.links else np.zeros(1, int)
            )
        is_sum = "start_time" in self.sample.coords
        return self.times - instants_of(self.times, self.stated_cadences * is_sum)

    @cached_property
    def outline(self) -> Data:
        """What later steps see of it: the first frame or, of a reduction, its result from that."""
        if self.call and (reducer := self.call.reducer):
            with warnings.catch_warnings(), suppress(InputError):  # one frame may not suffice
                warnings.simplefilter("ignore")
                return reducer.finish(self.sample)
        return self.sample

    def behind(self, instants: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of a summary: the frames that what it has for these instants is made from.

        One by year has only that year's, so another year leaves its users as they are.
        """
        if "year" not in self.outline.dims or "season" in self.outline.dims:
            return np.zeros(instants.size, int), np.full(instants.size, self.times.size)
        own, years = (group_keys(t, "year") for t in (self.times - self.half_spans, instants))
        return own.searchsorted(years), own.searchsorted(years, "right")

    @property
    def links(self) -> tuple[Link, ...]:
        return self.call.links if self.call else ()

    @cached_property
    def spacing(self) -> int:
        """The time between two frames, on average where they come most quickly."""
        if steps := min(self.times.size - 1, _PACE_FRAMES):
            return int((self.times[steps:] - self.times[:-steps]).min()) // steps
        if self.summary:
            return self.links[0].node.spacing if self.links else HOUR
        return int(cadence_of(next(iter(groups_of(self.sample).values())))[0]) or HOUR


def frame_by_frame(times: np.ndarray) -> Schedule:
    return Schedule(times, times - 1, times)


def groups_of(data: Data) -> dict[str, xr.Dataset]:
    """The sweeps of a volume by name, or a Dataset under the empty name."""
    if isinstance(data, xr.DataTree):
        return {name: child.to_dataset() for name, child in data.children.items()}
    return {"": data}


def fields_of(data: Data) -> Iterator[tuple[str, str, xr.Variable]]:
    """Group, name and values of each variable that is a series of maps or sweeps.

    One of stations comes as a map of one row.
    """
    for group, dataset in groups_of(data).items():
        for name, values in dataset.variables.items():
            if values.ndim == 3 and values.dims[0] == "time":
                yield group, str(name), values
            elif values.dims == ("time", "station"):
                yield group, str(name), xr.Variable(("time", "y", "x"), values.data[:, None])


def upstream(nodes: Iterable[Node], stop: Callable[[Node], bool]) -> list[Node]:
    """These nodes and what they are made from, as far as nodes to `stop` at. Inputs come last."""
    found = set(nodes)
    waiting = list(found)
    while waiting:
        for link in waiting.pop().links:
            if link.node not in found:
                found.add(link.node)
                if not stop(link.node):
                    waiting.append(link.node)
    return sorted(found, key=lambda node: -node.rank)
