"""The kinds of step. A module of `reproc.steps` is a campaign step once its `STEP` is one."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Concatenate, Generic, Literal, NamedTuple, Protocol, TypeVar

import numpy as np
import xarray as xr

from reproc.aligning.selecting import Selection, Timeline

P = TypeVar("P")  # a step's parameters, as its `check` returns them


class Schedule(NamedTuple):
    """The result's times, and for each the input times (after, until] that it depends on."""

    times: np.ndarray
    after: np.ndarray
    until: np.ndarray


class PlannedInput(NamedTuple):
    """What the plan knows of an input without reading it."""

    times: np.ndarray  # within the period
    sample: Any  # the first frame, lazily
    images: np.ndarray | None  # of sums made by a step: the present frames behind each
    origins: Sequence[Any]  # the samples of the campaign's inputs that it comes from


class Stage(NamedTuple):
    """One of several stored passes that take a step's place, so that no graph gets long."""

    make: Callable[[xr.Dataset], xr.Dataset]
    schedule: Callable[[np.ndarray], Schedule]
    recipe: Mapping[str, object]


class Reducer(Protocol):
    """States are lazy Datasets that survive a round trip to zarr."""

    @property
    def partial(self) -> Callable[..., xr.Dataset]:
        """The state of one stretch of time, from the data and the step's further inputs."""

    def merge(self, states: Sequence[xr.Dataset]) -> xr.Dataset:
        """The state of several stretches, given in time order. Associative."""

    def finish(self, state: xr.Dataset) -> xr.Dataset: ...


@dataclass(frozen=True)
class Step(Generic[P]):
    """What all kinds have.

    The function's first argument is the campaign key `input`. Its keyword-only arguments are the
    other keys, validated against their annotations. It builds a graph and computes nothing.
    """

    function: Callable[..., Any]
    # Takes those of the function's keywords that it names, and gives the step's parameters.
    # Raises ParameterError for what is wrong whatever the data.
    check: Callable[..., P]
    _: KW_ONLY
    # Keywords that take further series; in a campaign they name an input or a step.
    inputs: tuple[str, ...] = ()
    # How many seconds older than a frame those may be.
    lookback: Callable[[P], int] | None = None
    # Or, from the time axes by keyword: how many seconds older and newer, of "input" too.
    margins: Callable[[Mapping[str, Timeline], P], Mapping[str, tuple[int, int]]] | None = None
    # They may also be results over all times, which makes a campaign of two passes.
    takes_summaries: bool = False
    # Keywords that take data of which only the grid is used, or the description of a grid.
    grids: tuple[str, ...] = ()
    # Keywords that are paths: relative to the campaign, and their content counts.
    files: tuple[str, ...] = ()
    # Keywords that are as `grids` if they name an input or a step, and else as `files`.
    names_or_files: tuple[str, ...] = ()
    # Keywords that are as `inputs` if they are given a name, and else plain values.
    names_or_values: tuple[str, ...] = ()
    # Variables along time alone, whose sums the run records even if the result is not stored.
    measures: tuple[str, ...] = ()
    # If `input` may name several, what the function gets: a list of all their "radars"; for each
    # radar, a list of the "parts" of its record; or a mapping of the "products" by name.
    several: Literal["radars", "parts", "products"] | None = None
    # The result depends on the input's QIND, which must therefore be indexed.
    uses_quality: bool = True
    # Raise this when a change alters results, so that stored ones are computed again.
    # A function of the parameters spares the results that the change does not reach.
    revision: str | Callable[[P], str] = "1"
    # Added to `revision`, for a change that reaches only some kinds of input.
    revision_by_input: Callable[[PlannedInput, P], str] = lambda series, parameters: ""

    def read(self, keywords: Mapping[str, object]) -> P:
        """Where a campaign's keys become typed parameters. Defaults are the function's."""
        own = inspect.signature(self.function).parameters.values()
        given = {one.name: one.default for one in own if one.default is not one.empty} | {
            **keywords
        }
        wanted = inspect.signature(self.check).parameters
        takes_all = any(one.kind == one.VAR_KEYWORD for one in wanted.values())
        return self.check(**{key: given[key] for key in (given if takes_all else wanted)})

    def revision_for(self, parameters: P) -> str:
        return self.revision(parameters) if callable(self.revision) else self.revision

    @property
    def data_keys(self) -> tuple[str, ...]:
        return self.inputs + self.grids


class FrameStep(Step[P]):
    """Makes each frame from the input frame of its time. In a volume, each sweep on its own."""


class WholeStep(Step[P]):
    """Makes one result over all times from another one, or from all of a short series."""


@dataclass(frozen=True, kw_only=True)
class SelectingStep(Step[P]):
    """Makes each frame from chosen frames of each of its inputs or sweeps."""

    # Chooses once, for the whole record. With None, the function is called as in a FrameStep.
    select: Callable[[Sequence[Timeline], P], Selection | None]
    # Makes the result of what was chosen. Further inputs and grids follow as keywords.
    combine: Callable[Concatenate[Any, Selection, P, ...], xr.Dataset]
    # How many seconds before a period its first frame may look, where the input allows it.
    spin_up: Callable[[P], int] = lambda parameters: 0


@dataclass(frozen=True, kw_only=True)
class WindowStep(Step[P]):
    """Makes each frame from the input frames within a window of time."""

    # The windows for the input's times, in seconds.
    schedule: Callable[[np.ndarray, P], Schedule]
    # Whether a frame at the very start of a period (start, end] is needed too.
    takes_start: Callable[[P], bool] = lambda parameters: False
    # Given the seconds of input that suit one graph, and the input's cadence.
    stages: Callable[[P, int, int], Sequence[Stage]] = lambda parameters, span, cadence: ()


@dataclass(frozen=True, kw_only=True)
class ReductionStep(Step[P]):
    """Makes one result over all times."""

    reducer: Callable[[P], Reducer]
    # The stretch (after, until] of its input that counts, from all its inputs.
    extent: Callable[[Sequence[PlannedInput], P], tuple[int, int]] | None = None


def no_parameters() -> None:
    """The `check` of a step that has none."""
