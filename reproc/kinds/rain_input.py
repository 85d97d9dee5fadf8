"""The field that rain is made from."""

from typing import Any

import numpy as np
import xarray as xr

from reproc.conventions.timeline import with_time_axis
from reproc.conventions.variables import pick_quantity
from reproc.errors import InputError, ParameterError
from reproc.formats.datasets.opening import adopted
from reproc.kinds.step import Parameters
from reproc.quantities import RAIN, is_reflectivity

DEFAULT_QUANTITIES = ("DBZH", "TH", *RAIN)


def check_zr(parameters: Parameters) -> tuple[float, float]:
    for key in ("zr_a", "zr_b"):
        if not 0 < parameters[key] < np.inf:
            raise ParameterError(key, f"must be above 0, not {parameters[key]}.")
    return float(parameters["zr_a"]), float(parameters["zr_b"])


def rain_input(data: Any, quantity: str | None) -> tuple[xr.Dataset, str]:
    """The data with a time axis, and the name of their reflectivity, rate or sum."""
    data = adopted(data, quantity)
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or quantity or "unnamed")
    if not isinstance(data, xr.Dataset) or not {"y", "x"} <= set(data.dims):
        raise InputError("Rain is made from images or composites. Put volumes through ppi first.")
    name = pick_quantity(data, quantity, DEFAULT_QUANTITIES)
    if not (is_reflectivity(name) or name in RAIN):
        raise InputError(f"Rain cannot be made from {name}. Choose a reflectivity, RATE or ACRR.")
    if quantity is None and name in ("DBZV", "TV"):
        raise InputError(f"The data hold only {name}. To use it, say `quantity: {name}`.")
    return with_time_axis(data), name
