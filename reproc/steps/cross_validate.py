"""`cross_validate`: what `adjust` gives at each gauge when that gauge is left out."""

from functools import partial

import xarray as xr

from reproc.conventions.stations import DIMS, stations_of
from reproc.conventions.variables import variable
from reproc.kinds.step import FrameStep
from reproc.lazy.mapping import map_frames
from reproc.steps import adjust


def cross_validate(
    data: xr.Dataset,
    *,
    gauges: xr.Dataset,
    method: adjust.Method | None = None,
    screen: bool = True,
    keep_dry: bool = False,
    min_gauges: int = 3,
) -> xr.Dataset:
    """ACRR over `time` and `station`: each gauge's estimate, made without that gauge.

    The keys are those of `adjust`. Beside the estimate stand `radar`, the unadjusted sum of the
    gauge's pixel, and `gauge`, its own value for that period. Score the result with `verify`.
    """
    parameters = adjust.check(method, screen, keep_dry, min_gauges)
    data, gauges, pairs, parameters = adjust.paired(data, gauges, parameters)
    kernel = partial(adjust.estimates_left_out, parameters, pairs.places)
    (estimates,) = map_frames(kernel, [pairs.usable, pairs.radar])
    variables = {
        "ACRR": variable("ACRR", DIMS, estimates, comment=f"{parameters.method}, gauge left out"),
        "radar": variable("ACRR", DIMS, pairs.radar, long_name="unadjusted radar"),
        "gauge": variable("ACRR", DIMS, pairs.gauge, long_name="gauge"),
    }
    along = {name: own.variable for name, own in data.coords.items() if own.dims == ("time",)}
    return xr.Dataset(variables, along | stations_of(gauges), data.attrs)


STEP = FrameStep(
    cross_validate,
    adjust.check,
    inputs=("gauges",),
    margins=adjust.STEP.margins,
    uses_quality=False,
)
