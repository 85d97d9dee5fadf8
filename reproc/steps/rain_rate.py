"""`rain_rate`: RATE from reflectivity or from sums."""

from functools import partial

import numpy as np
import xarray as xr

from reproc.algorithms.rain import rain_rates
from reproc.conventions.stations import as_row, from_row
from reproc.conventions.timeline import periods_of, with_time_axis
from reproc.conventions.variables import COMPANIONS, how_attrs, how_of, pick_quantity, variable
from reproc.errors import InputError, ParameterError
from reproc.formats.datasets.opening import adopted
from reproc.kinds.step import FrameStep
from reproc.quantities import RAIN, is_reflectivity
from reproc.times import HOUR

DEFAULT_QUANTITIES = ("DBZH", "TH", *RAIN)


def rain_rate(
    data: xr.Dataset, *, zr_a: float = 200.0, zr_b: float = 1.6, quantity: str | None = None
) -> xr.Dataset:
    """RATE in mm/h by Z = `zr_a` · R^`zr_b`. Undetect gives 0, and nodata stays nodata.

    A sum gives its mean rate. `quantity` defaults to the first of DBZH, TH, RATE and ACRR.
    """
    zr = check_zr(zr_a, zr_b)
    data, name = rain_input(data, quantity)
    field, how = data[name].variable, how_of(data)
    if name == "ACRR":
        if not (periods := periods_of(data)).all():
            raise InputError("This sum does not say how long it is. Declare its `cadence`.")
        field = (field * xr.Variable("time", HOUR / periods)).astype(np.float32)
    elif name != "RATE":
        convert = partial(rain_rates, zr_a=zr[0], zr_b=zr[1])
        field = xr.apply_ufunc(convert, field, dask="parallelized", output_dtypes=[np.float32])
        how |= {"zr_a": zr[0], "zr_b": zr[1]}
    kept = {other: data[other].variable for other in COMPANIONS if other in data}
    rate = variable("RATE", [str(dim) for dim in field.dims], field.data)
    attrs = {**data.attrs, **how_attrs(how)}
    return from_row(xr.Dataset({"RATE": rate, **kept}, data.coords, attrs))


def check_zr(zr_a: float, zr_b: float) -> tuple[float, float]:
    for key, value in ("zr_a", zr_a), ("zr_b", zr_b):
        if not 0 < value < np.inf:
            raise ParameterError(key, f"must be above 0, not {value}.")
    return float(zr_a), float(zr_b)


def rain_input(data: object, quantity: str | None) -> tuple[xr.Dataset, str]:
    """The data with a time axis, and the name of their reflectivity, rate or sum."""
    data = as_row(adopted(data, quantity))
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


STEP = FrameStep(rain_rate, check_zr)
