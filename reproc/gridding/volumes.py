"""A volume as the steps that grid it see it: the sweeps of one quantity, lowest first."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from reproc.conventions.polar import DIMS, sweep_of, sweeps_of
from reproc.conventions.timeline import present_of, with_time_axis
from reproc.conventions.variables import quantities_of
from reproc.errors import InputError, UnusableRadarError
from reproc.geometry.beam import far_range
from reproc.geometry.grid import Grid
from reproc.geometry.sweep import Sweep
from reproc.gridding.map_grid import GridLike, map_grid, reach_of

_PREFERRED = ("DBZH", "TH")


class Scan(NamedTuple):
    geometry: Sweep
    values: xr.Variable
    quality: xr.Variable | None
    present: np.ndarray


@dataclass(frozen=True)
class Volume:
    radar: str
    quantity: str
    scans: Sequence[Scan]  # by rising elevation, and within one by falling range
    time_coords: dict[str, xr.Variable]
    attrs: dict[str, object]
    reach: float

    @property
    def present(self) -> np.ndarray:
        """Which scan there is at which time: (time, scan)."""
        return np.stack([scan.present for scan in self.scans], axis=1)

    @property
    def angles(self) -> np.ndarray:
        return np.array([scan.geometry.elevation for scan in self.scans])

    def grid(self, request: GridLike) -> Grid:
        site = self.scans[0].geometry
        return map_grid(request, (site.longitude, site.latitude), self.reach)


def radar_name(data: xr.DataTree | xr.Dataset) -> str:
    return str(
        data.attrs.get("source_id") or sweeps_of(data)[0].attrs.get("source_id", "the radar")
    )


def volume_of(data: xr.DataTree | xr.Dataset, quantity: str | None) -> Volume:
    sweeps = [with_time_axis(sweep) for sweep in sweeps_of(data)]
    first, radar = sweeps[0], radar_name(data)
    if any(not sweep.indexes["time"].equals(first.indexes["time"]) for sweep in sweeps):
        raise InputError(f"The sweeps of {radar} differ in their times. Select on the whole tree.")
    quantity = quantity_in(sweeps, quantity, radar)
    scans = [_scan(sweep, quantity) for sweep in sweeps if quantity in sweep]
    scans.sort(key=lambda scan: lowest_first(scan.geometry))
    along = {name: first.variables[name] for name in ("time", "cadence") if name in first.coords}
    attrs = {
        key: data.attrs.get(key, first.attrs.get(key))
        for key in ("source", "source_id", "odim_how")
        if key in data.attrs or key in first.attrs
    }
    return Volume(radar, quantity, scans, along, attrs, reach_of(data))


def lowest_first(sweep: Sweep) -> tuple[float, float]:
    return round(sweep.elevation, 2), -far_range(sweep)


def quantity_in(sweeps: Sequence[xr.Dataset], asked: str | None, radar: str) -> str:
    held = list(dict.fromkeys(name for sweep in sweeps for name in quantities_of(sweep)))
    wanted = _PREFERRED if asked is None else (asked.strip().upper(),)
    if found := [name for word in wanted for name in held if name.upper() == word]:
        return found[0]
    if asked is None and len(held) == 1:
        return held[0]
    raise UnusableRadarError(
        f"{radar} has no {' or '.join(wanted)}, only {', '.join(held) or 'empty sweeps'}. "
        "Choose with `quantity`."
    )


def _scan(sweep: xr.Dataset, quantity: str) -> Scan:
    quality = sweep.variables.get("QIND") if quantity != "QIND" else None
    return Scan(
        sweep_of(sweep),
        sweep.variables[quantity].transpose(*DIMS),
        None if quality is None else quality.transpose(*DIMS),
        present_of(sweep),
    )
