"""`correct_attenuation`: RADVOL-QC ATT, the correction of attenuation in rain."""

from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from reproc.algorithms.attenuation import Lattice, Settings, correct, lattice_of
from reproc.conventions.polar import DIMS, sweep_of, sweeps_of
from reproc.conventions.timeline import present_of, with_time_axis
from reproc.conventions.variables import encoding_attrs, encoding_of, how_attrs, how_of, variable
from reproc.errors import UnusableRadarError
from reproc.formats.radvol import settings as radvol
from reproc.gridding.volumes import radar_name
from reproc.kinds.revisions import for_inexact_decibels
from reproc.kinds.step import FrameStep
from reproc.lazy.mapping import map_frames
from reproc.lazy.tiles import BLOCK_PIXELS

Polar = TypeVar("Polar", xr.DataTree, xr.Dataset)

_BLOCK_GATES = BLOCK_PIXELS // 2  # small enough for the C library to reuse the memory


def correct_attenuation(
    data: Polar,
    *,
    params: str | Path | None = None,
    wavelength: float | None = None,
    ATT_a: float | None = None,
    ATT_b: float | None = None,
    ATT_ZRa: float | None = None,
    ATT_ZRb: float | None = None,
    ATT_Refl: float | None = None,
    ATT_Last: float | None = None,
    ATT_Sum: float | None = None,
    ATT_QI1: float | None = None,
    ATT_QI0: float | None = None,
    ATT_QIUn: float | None = None,
    ATT_QCOn: bool | None = None,
    ATT_QIOn: bool | None = None,
) -> Polar:
    """A volume or a sweep with DBZH (else TH) corrected, and with the quality index QIND.

    Along each ray, a gate of ATT_Refl (4 dBZ) or more adds ATT_a × R^ATT_b dB/km to the path's
    attenuation, with Z = ATT_ZRa × R^ATT_ZRb (200, 1.6): at most ATT_Last (1 dB/km), up to ATT_Sum
    (5 dB). QIND falls from 1 at ATT_QI1 (1 dB) to 0 at ATT_QI0 (5 dB). With `ATT_QCOn=False` the
    data stay as they are, and QIND is multiplied by ATT_QIUn (0.9).

    A parameter that is not given comes from the RADVOL XML file `params`, else from the files' own
    `how`, else from its default. ATT_a and ATT_b default by band; `wavelength` (cm) overrides the
    files' own.
    """
    overrides = radvol.check(
        params,
        wavelength,
        ATT_a=ATT_a,
        ATT_b=ATT_b,
        ATT_ZRa=ATT_ZRa,
        ATT_ZRb=ATT_ZRb,
        ATT_Refl=ATT_Refl,
        ATT_Last=ATT_Last,
        ATT_Sum=ATT_Sum,
        ATT_QI1=ATT_QI1,
        ATT_QI0=ATT_QI0,
        ATT_QIUn=ATT_QIUn,
        ATT_QCOn=ATT_QCOn,
        ATT_QIOn=ATT_QIOn,
    )
    radar = radar_name(data)
    if not any(name in sweep for sweep in sweeps_of(data) for name in radvol.QUANTITIES):
        raise UnusableRadarError(f"{radar} has neither DBZH nor TH. Select one of the two.")
    if isinstance(data, xr.Dataset):
        return _corrected(data, overrides, radar)
    children = {
        name: xr.DataTree(_corrected(child.to_dataset(), overrides, radar))
        for name, child in data.children.items()
    }
    return xr.DataTree(xr.Dataset(attrs=data.attrs), children)


def _corrected(sweep: xr.Dataset, overrides: radvol.Overrides, radar: str) -> xr.Dataset:
    quantity = next((name for name in radvol.QUANTITIES if name in sweep), None)
    if quantity is None:
        return sweep
    sweep = with_time_axis(sweep)
    field, own = sweep.variables[quantity], how_of(sweep.variables[quantity])
    radvol.refuse_if_corrected(radar, quantity, own, how_of(sweep))
    settings = overrides.settings(radar, how_of(sweep) | own, sweep.attrs.get("wavelength"))
    earlier = _earlier_quality(sweep, radar) if settings.ATT_QIOn else None
    values, quality = _lazy(sweep, field, earlier, settings)
    results = {}
    if settings.ATT_QCOn:
        attrs = field.attrs | how_attrs(own | radvol.task_attrs(settings, own))
        results[quantity] = xr.Variable(DIMS, values, attrs)
    if settings.ATT_QIOn:
        attrs = how_attrs(radvol.task_attrs(settings, None if earlier is None else how_of(earlier)))
        attrs |= encoding_attrs(radvol.QUALITY_ENCODING if earlier is None else None)
        results["QIND"] = variable("QIND", DIMS, quality, **attrs)
    return sweep.assign(results)


def _earlier_quality(sweep: xr.Dataset, radar: str) -> xr.Variable | None:
    """Other algorithms' quality, to multiply by. That of a quality-only run is replaced."""
    quality = sweep.variables.get("QIND")
    if quality is None or how_of(quality).get("task") == radvol.TASK:
        return None
    radvol.refuse_if_corrected(radar, "QIND", how_of(quality))
    return quality


def _lazy(
    sweep: xr.Dataset, field: xr.Variable, earlier: xr.Variable | None, settings: Settings
) -> list[Any]:
    code = encoding_of(field)
    lattice = lattice_of(*vars(code).values()) if code else Lattice()
    geometry, present = sweep_of(sweep), present_of(sweep)
    return map_frames(
        partial(_attenuation, geometry.rscale / 1000, settings, lattice),
        [one.transpose(*DIMS).data for one in (field, earlier) if one is not None],
        [np.float32] * 2,
        pixels=_BLOCK_GATES,
        keywords=lambda times, *_: {"present": present[times]},
    )


def _attenuation(
    gate_km: float,
    settings: Settings,
    lattice: Lattice,
    dbz: np.ndarray,
    earlier: np.ndarray | None = None,
    *,
    present: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    values, quality = correct(dbz.astype(np.float32, copy=False), gate_km, settings, lattice)
    if earlier is not None:
        np.multiply(quality, earlier, out=quality, where=~np.isnan(earlier))
    quality[~present] = np.nan
    return values, quality


STEP = FrameStep(
    correct_attenuation, radvol.check, files=("params",), revision_by_input=for_inexact_decibels
)
