"""Volumes as xarray trees: one child per sweep, named as xradar names them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from reproc.errors import InputError
from reproc.geometry.beam import far_range
from reproc.geometry.sweep import Sweep

DIMS = ("time", "azimuth", "range")


class Timetable(NamedTuple):
    """When the sweeps of a volume were scanned. `present` and `cadence` are (time, sweep).

    A sweep that is absent and has a cadence was missed. One without a cadence was not due.
    """

    times: np.ndarray
    present: np.ndarray
    cadence: np.ndarray

    @property
    def due(self) -> np.ndarray:
        stated = self.cadence > 0
        return self.present | stated | ~stated.any()

    def at(self, times: np.ndarray) -> "Timetable":
        """The rows of those times that it has."""
        rows = np.isin(self.times, times, assume_unique=True)
        return self if rows.all() else Timetable(*(column[rows] for column in self))


def see_the_same(one: Sweep, other: Sweep) -> bool:
    """Whether two sweeps are at one elevation and reach as far, whatever their rays and gates."""
    return abs(one.elevation - other.elevation) < 0.095 and abs(
        far_range(one) - far_range(other)
    ) <= 0.02 * far_range(one)


def sweep_coords(sweep: Sweep) -> dict[str, xr.Variable]:
    return {
        "azimuth": xr.Variable("azimuth", sweep.azimuth, {"units": "degrees"}),
        "range": xr.Variable(
            "range", sweep.range, {"units": "m", "meters_between_gates": sweep.rscale}
        ),
        "elevation": xr.Variable(
            "azimuth", np.full(sweep.nrays, sweep.elevation), {"units": "degrees"}
        ),
        "sweep_fixed_angle": xr.Variable((), sweep.elevation, {"units": "degrees"}),
        "longitude": xr.Variable((), sweep.longitude, {"units": "degrees_east"}),
        "latitude": xr.Variable((), sweep.latitude, {"units": "degrees_north"}),
        "altitude": xr.Variable((), sweep.altitude, {"units": "m"}),
    }


def sweep_of(data: xr.Dataset) -> Sweep:
    own = data.variables  # a DataArray takes far longer to make
    azimuth, ranges = own["azimuth"].values, own["range"].values
    rscale = ranges[1] - ranges[0] if ranges.size > 1 else data["range"].meters_between_gates
    if azimuth.size > 1 and abs((azimuth[1] - azimuth[0]) * azimuth.size - 360) > 1e-3:
        raise InputError("A sweep must keep all of its rays. Mask rays with where() instead.")
    return Sweep(
        longitude=float(own["longitude"]),
        latitude=float(own["latitude"]),
        altitude=float(own["altitude"]),
        elevation=float(own["sweep_fixed_angle"]),
        nrays=azimuth.size,
        nbins=ranges.size,
        rscale=float(rscale),
        rstart=float(ranges[0] - rscale / 2),
        astart=float(azimuth[0] - 180 / azimuth.size),
    )


def volume(sweeps: Sequence[xr.Dataset], attrs: Mapping[Any, Any]) -> xr.DataTree:
    """The sweeps as sweep_0, sweep_1, ... in the order given. They share one time axis."""
    children = {f"sweep_{number}": sweep for number, sweep in enumerate(sweeps)}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=dict(attrs)), **children})


def sweeps_of(data: object) -> list[xr.Dataset]:
    """The sweeps of a volume in order, or a single sweep in a list."""
    if isinstance(data, xr.DataTree):
        names = sorted(data.children, key=lambda name: (len(name), name))
        sweeps = [data.children[name].to_dataset() for name in names]
    else:
        sweeps = [data] if isinstance(data, xr.Dataset) else []
    if not sweeps or any("azimuth" not in sweep.dims for sweep in sweeps):
        raise InputError("This step needs polar data: a PVOL or SCAN, not an image or composite.")
    return sweeps
