"""ATT on one ODIM file, from raw codes to raw codes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from reproc import storage
from reproc.algorithms.attenuation import QUALITY_STEPS, Settings, correct, lattice_of
from reproc.errors import UnusableFileError, UnusableRadarError, warn
from reproc.formats.radvol import settings as radvol
from reproc.geometry.sweep import Sweep
from reproc.odim.amend import Amendment, stored_values
from reproc.odim.model import Encoding, Field, OdimFile
from reproc.odim.reader import read_file
from reproc.odim.source import output_source


class CorrectionCounts(NamedTuple):
    sweeps: int
    changed_gates: int


def correct_file(
    path: storage.Location,
    target: storage.Location,
    overrides: radvol.Overrides,
    source: str | None = None,
) -> CorrectionCounts:
    """Write a copy in which only the corrected data, their quality and any `source` differ."""
    file = read_file(path, need_time=False)
    for repair in file.repairs:
        warn(f"{file.name}: {repair}")
    try:
        plan = [(field, _settings(file, field, overrides)) for field in _reflectivities(file)]
    except UnusableRadarError as error:
        raise UnusableFileError(file.name, str(error)) from None
    if not plan:
        raise UnusableFileError(
            file.name, "it has no usable sweep of DBZH or TH. Give a PVOL or SCAN of reflectivity."
        )
    with Amendment(plan[0][0].data) as amendment:
        changed = sum(_amend(amendment, field, settings) for field, settings in plan)
        if source is not None:
            amendment.set_source(output_source(source, file.source))
    storage.write_bytes(storage.locate(target), amendment.content)
    return CorrectionCounts(len(plan), changed)


def _reflectivities(file: OdimFile) -> Iterator[Field]:
    """DBZH, else TH, of each sweep."""
    sweeps: dict[str, dict[str, Field]] = {}
    for field in file.fields:
        if isinstance(field.geometry, Sweep) and field.quantity in radvol.QUANTITIES:
            held = sweeps.setdefault(field.data.path.partition("/")[0], {})
            held.setdefault(field.quantity, field)
    for held in sweeps.values():
        field = held[min(held, key=radvol.QUANTITIES.index)]
        if field.unusable:
            warn(f"{file.name}: {field.data.path} is left as it was: {field.unusable}")
        else:
            yield field


def _settings(file: OdimFile, field: Field, overrides: radvol.Overrides) -> Settings:
    radvol.refuse_if_corrected(file.source_id, field.quantity, field.how)
    return overrides.settings(file.source_id, field.how, field.wavelength)


def _amend(amendment: Amendment, field: Field, settings: Settings) -> int:
    """Returns the number of gates that changed."""
    assert isinstance(field.geometry, Sweep)
    raw = stored_values(field.data)
    codes, quality = _corrected(raw, field.data.encoding, field.geometry.rscale / 1000, settings)
    if settings.ATT_QCOn:
        amendment.replace_values(field.data, codes, radvol.task_attrs(settings, field.data.how))
    if settings.ATT_QIOn:
        levels = (np.rint(quality * QUALITY_STEPS) + 1).astype(np.uint8)
        amendment.add_quality(
            field.data, levels, radvol.QUALITY_ENCODING, radvol.task_attrs(settings)
        )
    return int(np.count_nonzero((codes != raw) & (raw == raw)))


def _corrected(
    raw: np.ndarray, code: Encoding, gate_km: float, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    dbz = code.decode(raw, -np.inf)
    if raw.dtype.itemsize > 2 and raw.dtype != np.float32:  # more than single precision holds
        dbz = np.where(np.isfinite(dbz), raw * code.gain + code.offset, dbz)
    lattice = lattice_of(raw.dtype.name, code.gain, code.offset, code.nodata, code.undetect)
    values, quality = correct(dbz, gate_km, settings, lattice)
    changed, codes = values > dbz, raw.copy()
    exact = (values[changed].astype(np.float64) - code.offset) / code.gain
    codes[changed] = np.rint(exact) if lattice.gain else exact
    return codes, quality
