"""What the report is told about a run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr


@dataclass(frozen=True)
class Result:
    """One input, or one step for one combination of swept values."""

    name: str  # the key under `inputs` or `steps`
    use: str  # the step's function, or "" for an input
    sweep: Mapping[str, Any]  # the swept values that it depends on, "radar" among them
    parameters: Mapping[str, Any]
    inputs: Mapping[str, "Result"]  # by keyword; "input" is the first
    formats: tuple[str, ...]  # empty unless it is an output
    stored: bool  # loading reads a store instead of computing
    times: np.ndarray | None  # seconds; None for a result over all times
    present: np.ndarray | None
    # The frames at these positions of `times`, lazily. A result over all times ignores them.
    load: Callable[[slice], xr.Dataset | xr.DataTree]
