"""What a step tells the campaign runner about itself."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
import xarray as xr

from reproc.aligning.selecting import Lane, Selection

# A step's keyword arguments other than its inputs, with the defaults filled in.
Parameters: TypeAlias = Mapping[str, Any]


class Schedule(NamedTuple):
    """The result's times, and for each the input times (after, until] that it depends on."""

    times: np.ndarray
    after: np.ndarray
    until: np.ndarray


class Outline(NamedTuple):
    """What the plan knows of an input without reading it."""

    times: np.ndarray  # within the period
    sample: Any  # the first frame, lazily
    images: np.ndarray | None  # of sums made by a step: the present frames behind each
    origins: Sequence[Any]  # the samples of the campaign's inputs that it comes from


class Reduction(Protocol):
    """A result over all times. States are lazy Datasets that survive a round trip to zarr."""

    def partial(self, data: Any, /, **inputs: Any) -> xr.Dataset:
        """The state of one stretch of time."""

    def merge(self, states: Sequence[xr.Dataset]) -> xr.Dataset:
        """The state of several stretches, given in time order. Associative."""

    def finish(self, state: xr.Dataset) -> xr.Dataset: ...


@dataclass(frozen=True)
class Step:
    """A module of `reproc.steps` that defines `STEP` is a campaign step.

    The function's first argument is the campaign key `input`. Its keyword-only arguments are the
    other keys, validated against their annotations. It builds a graph and computes nothing.
    By default a frame of the result depends on the input frames of the same time only.
    A step from volumes to volumes treats each sweep on its own.
    """

    function: Callable[..., Any]
    # Keyword arguments that take data; in a campaign they name an input or a step.
    inputs: tuple[str, ...] = ()
    # Those of `inputs` whose grid alone is used. They may also take a value that is no name.
    templates: tuple[str, ...] = ()
    # Keyword arguments that are paths: relative to the campaign, and their content counts.
    files: tuple[str, ...] = ()
    # Raises ParameterError for what is wrong whatever the data.
    check: Callable[[Parameters], object] | None = None
    # For a step that changes the time axis: from the input's times, in seconds.
    schedule: Callable[[np.ndarray, Parameters], Schedule] | None = None
    # How many seconds older than a frame the other `inputs` may be.
    lookback: Callable[[Parameters], int] | None = None
    # Whether a frame at the very start of a period (start, end] is needed too.
    takes_start: Callable[[Parameters], bool] | None = None
    # For a result over all times: called with the parameters as keywords.
    reduction: Callable[..., Reduction] | None = None
    # For a reduction: the stretch (after, until] of its input that counts, from all its inputs.
    extent: Callable[[Sequence[Outline], Parameters], tuple[int, int]] | None = None
    # Steps that take this one's place, each stored, so that long windows need no long graphs.
    # Given the parameters, the seconds of input that suit one graph, and the input's cadence.
    stages: Callable[[Parameters, int, int], Sequence["Stage"]] | None = None
    # For a step that chooses among the frames of its inputs or sweeps. None chooses nothing.
    select: Callable[[Sequence[Lane], Parameters], Selection | None] | None = None
    # What the function does once the frames are `selected`. It takes the same arguments.
    combine: Callable[..., Any] | None = None
    # Instead of `combine`, for a step that lays the frames out itself: it gets the selection too.
    merge: Callable[..., Any] | None = None
    # How many seconds before a period its first frame may look, where the input allows it.
    history: Callable[[Parameters], int] | None = None
    # The first argument is a list: all radars of all the inputs that are named.
    gathers: bool = False
    # The first argument is a list of the inputs that are named, for each radar on its own.
    joins: bool = False
    # If several inputs are named, the first argument is a mapping of them by name.
    compares: bool = False
    # The result depends on the input's QIND, which must therefore be indexed.
    uses_quality: bool = True
    # Raise this when a change alters results, so that stored ones are computed again.
    # A function of the parameters spares the results that the change does not reach.
    revision: str | Callable[[Parameters], str] = "1"
    # Added to `revision`, for a change that reaches only some kinds of input.
    revision_by_input: Callable[[Outline, Parameters], str] | None = None

    @property
    def takes_several(self) -> bool:
        return self.gathers or self.joins or self.compares

    def revision_for(self, parameters: Parameters) -> str:
        return self.revision(parameters) if callable(self.revision) else self.revision


class Stage(NamedTuple):
    step: Step
    parameters: Parameters
