"""`correct_blockage`: the share of the beam that terrain takes, after Bech et al. 2003."""

from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import xarray as xr

from reproc import extras
from reproc.checks import number, share
from reproc.conventions.polar import DIMS, sweep_of, sweeps_of, volume
from reproc.conventions.timeline import present_of, with_time_axis
from reproc.conventions.variables import how_of, variable, with_task
from reproc.errors import ParameterError, UnusableRadarError, warn
from reproc.formats import terrain as rasters
from reproc.formats.datasets.finding import find
from reproc.formats.datasets.keys import read_keys
from reproc.geometry.beam import gate_heights, ground_ranges, points_around
from reproc.geometry.memory import remembered
from reproc.geometry.sweep import Sweep
from reproc.gridding.volumes import radar_name
from reproc.kinds.step import FrameStep
from reproc.lazy.mapping import map_frames
from reproc.quantities import is_reflectivity

Polar = TypeVar("Polar", xr.DataTree, xr.Dataset)
Tiles = tuple[rasters.Tile, ...]

_TASK = "reproc.correct_blockage"
_HIGHEST_GROUND = 9000  # metres
_STATED_WIDTHS = ("beamwV", "beamwidth", "beamwH")


class Parameters(NamedTuple):
    max_blockage: float
    beam_width: float | None
    crs: str | None


def correct_blockage(
    data: Polar,
    *,
    terrain: str | Path | None,
    max_blockage: float = 0.7,
    beam_width: float | None = None,
    crs: str | None = None,
) -> Polar:
    """A volume or a sweep with its reflectivity raised behind terrain, and the share `BLOCKAGE`.

    `terrain` is a raster of heights in metres, or a pattern of its tiles. Behind a blocked share B,
    reflectivity gains −10 log10(1 − B) dB and QIND is multiplied by 1 − B. Where B is over
    `max_blockage`, the gate is nodata. `beam_width` in degrees and `crs` replace the files' own.
    """
    parameters, radar = _check(terrain, max_blockage, beam_width, crs), radar_name(data)
    if terrain is None:
        warn("correct_blockage has no `terrain`, and so corrects nothing.")
        return data
    found = find(terrain)
    tiles = tuple(_tile(one.url, one.parts[0][1], parameters.crs) for one in found)
    sweeps = [with_time_axis(sweep) for sweep in sweeps_of(data)]
    if not any(is_reflectivity(str(name)) for sweep in sweeps for name in sweep):
        raise UnusableRadarError(f"{radar} has no reflectivity. Select DBZH or TH.")
    if any("BLOCKAGE" in sweep for sweep in sweeps):
        raise UnusableRadarError(f"{radar} is corrected for blockage already. Give the original.")
    rasters.warn_of_assumptions(tiles)
    lowest = min(map(sweep_of, sweeps), key=lambda sweep: (sweep.elevation, -sweep.range[-1]))
    if (known := _coverage(tiles, lowest)) < 1:
        warn(
            f"The terrain covers {int(100 * known)} % of the gates of {radar}'s lowest sweep. "
            "Whatever stands elsewhere blocks nothing. Add tiles to `terrain`."
        )
    corrected = [_corrected(sweep, tiles, parameters, radar) for sweep in sweeps]
    return volume(corrected, data.attrs) if isinstance(data, xr.DataTree) else corrected[0]


def _check(
    terrain: object, max_blockage: float, beam_width: float | None, crs: str | None
) -> Parameters:
    if terrain is not None:
        extras.require("geotiff")
    if share("max_blockage", max_blockage) == 1:
        raise ParameterError(
            "max_blockage", "a beam that is wholly blocked tells nothing. Try 0.7."
        )
    if beam_width is not None and not 0 < number("beam_width", beam_width) <= 10:
        raise ParameterError("beam_width", f"{beam_width} must be in degrees, up to 10.")
    return Parameters(float(max_blockage), beam_width, read_keys(crs=crs).crs)


_tile = remembered(rasters.tile_at)


@remembered
def _coverage(tiles: Tiles, sweep: Sweep) -> float:
    rays, bins = (np.linspace(0, size - 1, 90).astype(int) for size in sweep.shape)
    where = sweep.azimuth[rays], ground_ranges(sweep)[bins]
    return float(
        rasters.covered(tiles, *points_around(sweep.longitude, sweep.latitude, *where)).mean()
    )


def _corrected(sweep: xr.Dataset, tiles: Tiles, parameters: Parameters, radar: str) -> xr.Dataset:
    names = [str(name) for name in sweep if is_reflectivity(str(name))]
    if not names:
        return sweep
    width, present = parameters.beam_width or _stated_width(sweep, radar), present_of(sweep)
    kernel = partial(_unblock, tiles, sweep_of(sweep), width, parameters.max_blockage, len(names))
    *fields, quality, blocked = map_frames(
        kernel,
        [sweep[name].transpose(*DIMS).data for name in (*names, "QIND") if name in sweep],
        [np.float32] * (len(names) + 2),
        keywords=lambda times, *_: {"present": present[times]},
    )
    results = {"BLOCKAGE": variable("BLOCKAGE", DIMS, blocked, **with_task({}, _TASK))}
    for name, values in zip((*names, "QIND"), (*fields, quality), strict=True):
        attrs = dict(sweep[name].attrs) if name in sweep else {}
        attrs.pop("odim_encoding", None)  # the new values need not fit the files' codes
        results[name] = variable(name, DIMS, values, **with_task(attrs, _TASK))
    return sweep.assign(results)


def _stated_width(sweep: xr.Dataset, radar: str) -> float:
    stated = (how_of(sweep).get(key) for key in _STATED_WIDTHS)
    width = next((own for own in stated if isinstance(own, int | float) and 0.1 < own <= 10), None)
    if width is None:
        warn(f"{radar} does not state the width of its beam, so 1° is taken. See `beam_width`.")
    return float(width or 1)


@remembered
def _blockage(tiles: Tiles, sweep: Sweep, width: float) -> np.ndarray:
    """The greatest share so far along each ray, of a round beam of even power."""
    radii, centres = sweep.range * np.radians(width) / 2, gate_heights(sweep)
    low, shares = centres - radii < _HIGHEST_GROUND, np.zeros(sweep.shape, np.float32)
    if low.any():
        where = points_around(
            sweep.longitude, sweep.latitude, sweep.azimuth, ground_ranges(sweep)[low]
        )
        above = (rasters.heights_at(tiles, *where) - centres[low]) / radii[low]
        u = np.nan_to_num(above, nan=-1).clip(-1, 1)
        shares[:, low] = (u * np.sqrt(1 - u * u) + np.arcsin(u) + np.pi / 2) / np.pi
    return np.maximum.accumulate(shares, axis=1)


def _unblock(
    tiles: Tiles,
    sweep: Sweep,
    width: float,
    most: float,
    count: int,
    *blocks: np.ndarray,
    present: np.ndarray,
) -> tuple[np.ndarray, ...]:
    blocked = _blockage(tiles, sweep, width)
    seen = np.where(blocked > most, np.float32("nan"), 1 - blocked)
    gain, scanned = -10 * np.log10(seen), np.where(present, 1, np.nan).astype("f4")[:, None, None]
    earlier = np.nan_to_num(blocks[count], nan=1) * scanned if blocks[count:] else scanned
    fields = (block.astype(np.float32, copy=False) + gain for block in blocks[:count])
    return *fields, earlier * np.nan_to_num(seen), scanned * blocked


STEP = FrameStep(correct_blockage, _check, files=("terrain",))
