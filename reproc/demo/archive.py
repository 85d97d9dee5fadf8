"""The demo's folder: its campaign, and synthetic files of three radars that do not exist."""

import os
from collections.abc import Callable
from functools import cache, partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from reproc import storage
from reproc.conventions import cartesian, polar
from reproc.conventions.timeline import time_coords
from reproc.conventions.variables import encoding_attrs, how_attrs, variable
from reproc.demo.weather import reflectivity
from reproc.errors import InputError
from reproc.formats.odim_xarray.writing import write_odim
from reproc.geometry.beam import gate_heights, ground_ranges, points_around
from reproc.geometry.grid import Grid
from reproc.geometry.sweep import Sweep
from reproc.odim.model import Encoding
from reproc.progress import Progress
from reproc.times import HOUR, MINUTE, format_instant, parse_instant, to_datetime

START = parse_instant("2024-06-01T12:00Z")
GRID = Grid(
    "+proj=laea +lat_0=56 +lon_0=3 +ellps=WGS84 +units=m", -128e3, 128e3, 1e3, 1e3, 256, 256
)
RADARS = {"xxnor": (-5e3, 55e3), "xxwes": (-55e3, -35e3), "xxeas": (50e3, -45e3)}  # x, y
REACH = 100e3
ELEVATIONS = (0.5, 1.5, 3.0, 6.0, 12.0)
MISSING_MINUTE = 85
COMPOSITE_MINUTES = [m for m in range(5, 181, 5) if m != MISSING_MINUTE]
VOLUME_MINUTES = range(70, 121, 10)

_GAUGES = 120
_PACKING = Encoding("uint8", gain=0.5, offset=-32.0, nodata=255, undetect=0)
# Not how/simulated, which marks forecasts: an archive leaves those out.
_HOW = {"comment": "Synthetic data from reproc demo. No radar observed this."}
ARCHIVE, CAMPAIGN, OUT = "synthetic-archive", "demo.yaml", "out"

_NOTICE = b"`reproc demo` made these files up. No radar observed them.\n"


def archive_files(folder: Path) -> dict[Path, Callable[[], Any]]:
    """Each file of the archive, and the function that makes its content."""
    files: dict[Path, Callable[[], Any]] = {
        folder / "composites" / _name("composite", minute): partial(composite_at, minute)
        for minute in COMPOSITE_MINUTES
    }
    for radar in RADARS:
        for minute in VOLUME_MINUTES:
            files[folder / "volumes" / _name(radar, minute)] = partial(volume_at, radar, minute)
    return files


def _name(source: str, minute: int) -> str:
    return f"synthetic_{source}_{to_datetime(START + minute * MINUTE):%Y%m%dT%H%M}Z.h5"


def composite_at(minute: int) -> xr.Dataset:
    x, y = np.meshgrid(GRID.x, GRID.y)
    distance = np.min([np.hypot(x - east, y - north) for east, north in RADARS.values()], axis=0)
    dbz = np.where(distance <= REACH, reflectivity(x / 1000, y / 1000, minute), np.nan)
    return xr.Dataset(
        {"DBZH": _packed(dbz, cartesian.DIMS)},
        {**_time(minute), **cartesian.grid_coords(GRID)},
        {
            "source": "NOD:xxcmp,CMT:synthetic",
            "object": "COMP",
            "product": "COMP",
            **how_attrs(_HOW),
        },
    )


def volume_at(radar: str, minute: int) -> xr.DataTree:
    longitude, latitude = map(float, GRID.to_lonlat(*np.array(RADARS[radar])))
    attrs = {"source": f"NOD:{radar},CMT:synthetic", "object": "PVOL", "product": "SCAN"}
    attrs |= how_attrs(_HOW)
    sweeps = [
        Sweep(longitude, latitude, 50.0, angle, 240, 100, REACH / 100) for angle in ELEVATIONS
    ]
    return polar.volume([_scan(sweep, minute).assign_attrs(attrs) for sweep in sweeps], attrs)


@cache
def _gates(sweep: Sweep) -> tuple[np.ndarray, np.ndarray]:
    places = points_around(sweep.longitude, sweep.latitude, sweep.azimuth, ground_ranges(sweep))
    return GRID.from_lonlat(*places)


def _scan(sweep: Sweep, minute: int) -> xr.Dataset:
    x, y = _gates(sweep)
    dbz = reflectivity(x / 1000, y / 1000, minute, gate_heights(sweep) / 1000)
    # Rain weakens the echo behind it, as it does at C band: two-way dB per km = 0.0044 R^1.17.
    loss = 0.0044 * (10 ** (dbz / 10) / 200) ** (1.17 / 1.6) * sweep.rscale / 1000
    return xr.Dataset(
        {"DBZH": _packed(dbz - np.cumsum(loss, axis=1), polar.DIMS)},
        {**_time(minute), **polar.sweep_coords(sweep)},
        {"wavelength": 5.3},
    )


def gauge_table() -> bytes:
    """Hourly sums of the same weather. The radar sees ever less of it towards the east."""
    x, y = np.random.default_rng(4).uniform(-90e3, 90e3, (2, _GAUGES))
    dbz = np.array([reflectivity(x / 1000, y / 1000, minute) for minute in range(5, 181, 5)])
    sums = ((10 ** (dbz / 10) / 200) ** (1 / 1.6)).reshape(3, 12, -1).mean(axis=1) * (
        1.4 + x / 300e3
    )
    rows = [
        f"synthetic-{n},{lon:.5f},{lat:.5f},{format_instant(START + hour * HOUR)},1,{mm:.1f}\n"
        for hour, own in enumerate(sums, 1)
        for n, (lon, lat, mm) in enumerate(zip(*GRID.to_lonlat(x, y), own, strict=True))
    ]
    return "".join(["station,lon,lat,end,hours,mm\n", *rows]).encode()


def _time(minute: int) -> dict[str, xr.Variable]:
    return time_coords([START + minute * MINUTE])


def _packed(dbz: np.ndarray, dims: tuple[str, ...]) -> xr.Variable:
    values = (np.round(dbz / _PACKING.gain) * _PACKING.gain).astype(np.float32)
    return variable("DBZH", dims, values[None], **encoding_attrs(_PACKING))


def prepare(folder: Path, progress: Progress) -> None:
    """Write what is missing of the archive and the campaign."""
    _claim(folder)
    campaign, example = folder / CAMPAIGN, files(__package__).joinpath(CAMPAIGN).read_bytes()
    if not os.path.lexists(campaign):
        storage.write_bytes(str(campaign), example)
    elif storage.read_bytes(str(campaign)) != example:
        progress.note(f"Running {campaign} as you edited it. Delete it to get the original.")
    if not os.path.lexists(gauges := folder / ARCHIVE / "gauges.csv"):
        storage.write_bytes(str(gauges), gauge_table())
    contents = archive_files(folder / ARCHIVE)
    if missing := [path for path in contents if not os.path.lexists(path)]:
        progress.begin("writing the synthetic archive", len(missing))
    for path in missing:
        write_odim(contents[path](), path)
        progress.advance()


def _claim(folder: Path) -> None:
    """The notice is written first, so that it also marks a demo that was cut short."""
    notice = folder / ARCHIVE / "SYNTHETIC.txt"
    if notice.is_file():
        return
    remedy = "Name another folder: reproc demo DIR."
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. {remedy}")
    for name in (ARCHIVE, CAMPAIGN, OUT):
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} exists, and the demo did not write it. {remedy}")
    storage.write_bytes(str(notice), _NOTICE)
