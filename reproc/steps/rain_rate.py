"""`rain_rate`: RATE from reflectivity or from sums."""

from functools import partial

import numpy as np
import xarray as xr

from reproc.algorithms.rain import rain_rates
from reproc.conventions.timeline import periods_of
from reproc.conventions.variables import COMPANIONS, how_attrs, how_of, variable
from reproc.errors import InputError
from reproc.kinds.rain_input import check_zr, rain_input
from reproc.kinds.step import Step
from reproc.times import HOUR


def rain_rate(
    data: xr.Dataset, *, zr_a: float = 200.0, zr_b: float = 1.6, quantity: str | None = None
) -> xr.Dataset:
    """RATE in mm/h by Z = `zr_a` · R^`zr_b`. Undetect gives 0, and nodata stays nodata.

    A sum gives its mean rate. `quantity` defaults to the first of DBZH, TH, RATE and ACRR.
    """
    zr = check_zr({"zr_a": zr_a, "zr_b": zr_b})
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
    return xr.Dataset({"RATE": rate, **kept}, data.coords, {**data.attrs, **how_attrs(how)})


STEP = Step(rain_rate, check=check_zr)
