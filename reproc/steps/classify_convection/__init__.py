"""`classify_convection`: convective and stratiform echo, by IMGW's CONVECTION."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from reproc.algorithms.convection import Rules, classify, margin
from reproc.aligning.selecting import Selection, Timeline
from reproc.conventions.cartesian import DIMS, grid_of
from reproc.conventions.variables import encoding_attrs, how_attrs, quantities_of, variable
from reproc.errors import InputError, ParameterError, warn
from reproc.geometry.grid import Grid
from reproc.gridding.map_grid import GridLike, check_grid
from reproc.gridding.resampling import gridded
from reproc.kinds.revisions import for_inexact_decibels
from reproc.kinds.step import SelectingStep
from reproc.lazy.mapping import map_tiles
from reproc.lazy.tiles import lazy
from reproc.odim.model import Encoding
from reproc.quantities import REFLECTIVITIES
from reproc.steps import column_products
from reproc.steps.classify_convection.auxiliary import (
    AUXILIARY,
    auxiliary_frames,
    frames_at,
    latest_frames,
)
from reproc.steps.classify_convection.rules import NAMES, rules_of, task_attrs
from reproc.times import Duration, parse_duration

__all__ = ["AUXILIARY", "NAMES", "STEP", "classify_convection"]

_KM_PER_DEGREE = 111.2
_COLUMNS = column_products.STEP
_COLUMN_DEFAULTS = _COLUMNS.read({})


class Parameters(NamedTuple):
    rules: Rules
    max_ages: dict[str, int]  # seconds, by the keyword that sets it


def classify_convection(
    data: xr.DataTree | xr.Dataset,
    *,
    vil: xr.Dataset | None = None,
    etop: xr.Dataset | None = None,
    grid: GridLike = None,
    cloud_type: xr.Dataset | None = None,
    overshooting_tops: xr.Dataset | None = None,
    lightning: xr.Dataset | None = None,
    cape: xr.Dataset | None = None,
    total_totals: xr.Dataset | None = None,
    satellite_max_age: Duration = "30min",
    lightning_max_age: Duration = "10min",
    model_max_age: Duration = "3h",
    ThresholdConv: float = 25.0,
    ThresholdAreaConv: float = 4.0,
    ConvRadius: float = 11.0,
    CodeC: int = 2,
    CodeS: int = 1,
    MaxPar_weightC: float | None = None,
    MaxPar_weightS: float | None = None,
    EtopPar_weightC: float | None = None,
    EtopPar_weightS: float | None = None,
    MaxDiff_weightC: float | None = None,
    MaxDiff_weightS: float | None = None,
    VilDiff_weightC: float | None = None,
    VilDiff_weightS: float | None = None,
    CloudType_weightC: float | None = None,
    CloudType_weightS: float | None = None,
    Lightning_weightC: float | None = None,
    Lightning_weightS: float | None = None,
    CAPE_weightC: float | None = None,
    CAPE_weightS: float | None = None,
    TotalTotals_weightC: float | None = None,
    TotalTotals_weightS: float | None = None,
    OvershootingTops_weightC: float | None = None,
    OvershootingTops_weightS: float | None = None,
) -> xr.Dataset:
    """CLASS (CodeC for convective echo, CodeS for other echo, 0 for none) and its QIND.

    `data` is a volume, which `column_products` puts on `grid`; or that step's result; or MAX
    alone, with `vil` and `etop` beside it. A pixel is convective if its weighted memberships say
    so, MAX reaches ThresholdConv (dBZ), and its convective area ThresholdAreaConv (km²).
    Contrasts are taken over a disc of ConvRadius (km).

    Any of the inputs `cloud_type` to `total_totals` switches the default weights from standard to
    standard+. Each gives its latest frame that is no newer than the radar's, up to a maximum age.
    """
    fields = cloud_type, overshooting_tops, lightning, cape, total_totals
    auxiliary = dict(zip(AUXILIARY, fields, strict=True))
    parameters = _check(
        grid,
        satellite_max_age=satellite_max_age,
        lightning_max_age=lightning_max_age,
        model_max_age=model_max_age,
        ThresholdConv=ThresholdConv,
        ThresholdAreaConv=ThresholdAreaConv,
        ConvRadius=ConvRadius,
        CodeC=CodeC,
        CodeS=CodeS,
        MaxPar_weightC=MaxPar_weightC,
        MaxPar_weightS=MaxPar_weightS,
        EtopPar_weightC=EtopPar_weightC,
        EtopPar_weightS=EtopPar_weightS,
        MaxDiff_weightC=MaxDiff_weightC,
        MaxDiff_weightS=MaxDiff_weightS,
        VilDiff_weightC=VilDiff_weightC,
        VilDiff_weightS=VilDiff_weightS,
        CloudType_weightC=CloudType_weightC,
        CloudType_weightS=CloudType_weightS,
        Lightning_weightC=Lightning_weightC,
        Lightning_weightS=Lightning_weightS,
        CAPE_weightC=CAPE_weightC,
        CAPE_weightS=CAPE_weightS,
        TotalTotals_weightC=TotalTotals_weightC,
        TotalTotals_weightS=TotalTotals_weightS,
        OvershootingTops_weightC=OvershootingTops_weightC,
        OvershootingTops_weightS=OvershootingTops_weightS,
        **auxiliary,
    )
    return _of_images(_images(data, grid), parameters, vil, etop, **auxiliary)


def _of_images(
    images: xr.Dataset,
    parameters: Parameters,
    vil: xr.Dataset | None,
    etop: xr.Dataset | None,
    **auxiliary: xr.Dataset | None,
) -> xr.Dataset:
    rules, ages = parameters
    inputs = [
        lazy(_maximum(images).transpose(*DIMS).data),
        _radar_frames("etop", "HGHT", images, etop),
        _radar_frames("vil", "VIL", images, vil),
    ]
    terms = []
    for key, kind in AUXILIARY.items():
        if (field := auxiliary[key]) is None:
            continue
        if not any(rules.weights[kind.term]):
            warn(f"`{key}` has no weight and is not used. Set {kind.term}_weightC and _weightS.")
        elif (frames := auxiliary_frames(key, field, images, ages[kind.age_key])) is not None:
            terms.append(kind.term)
            inputs.append(frames)
    return _result(images, rules, *_classified(inputs, terms, rules, grid_of(images)))


def _check(grid: GridLike, **given: object) -> Parameters:
    """The many keys are checked by the tables that list them."""
    check_grid(grid)
    terms = [kind.term for key, kind in AUXILIARY.items() if given[key] is not None]
    keys = [kind.age_key for kind in AUXILIARY.values()]
    ages = {key: parse_duration(given[key], key) for key in keys}
    return Parameters(rules_of(given, terms), ages)


def _images(data: Any, grid: GridLike) -> xr.Dataset:
    if isinstance(data, xr.DataTree) or "azimuth" in getattr(data, "dims", ()):
        return _COLUMNS.function(data, grid=grid)
    if grid is not None:
        raise ParameterError("grid", "it is for volumes, and these are images. Use regrid.")
    return gridded(data)


def _select(timelines: Sequence[Timeline], _: Parameters) -> Selection | None:
    is_polar = "azimuth" in timelines[0].sample.dims
    return _COLUMNS.select(timelines, _COLUMN_DEFAULTS) if is_polar else None


def _combine(
    volume: xr.DataTree,
    selection: Selection,
    parameters: Parameters,
    grid: GridLike,
    **inputs: xr.Dataset | None,
) -> xr.Dataset:
    images = _COLUMNS.combine(volume, selection, _COLUMN_DEFAULTS, grid=grid)
    return _of_images(images, parameters, **inputs)


def _maximum(images: xr.Dataset) -> xr.DataArray:
    if name := next((name for name in REFLECTIVITIES if name in images), None):
        return images[name]
    raise InputError(
        f"CONVECTION needs MAX in dBZ, and the input holds {', '.join(quantities_of(images))}. "
        "Give it a volume, or the result of column_products."
    )


def _radar_frames(key: str, quantity: str, images: xr.Dataset, separate: Any) -> Any:
    source = images if separate is None else gridded(separate, key)
    if quantity not in source:
        raise ParameterError(
            key,
            f"there is no {quantity}, only {', '.join(quantities_of(source))}. "
            f"Give the {key.upper()} image, or start from a volume.",
        )
    if separate is None:
        return lazy(images[quantity].transpose(*DIMS).data)
    if not grid_of(images).same_as(grid_of(source)):
        raise ParameterError(
            key, f"it has {grid_of(source)}, but MAX has {grid_of(images)}. Use regrid first."
        )
    return frames_at(source[quantity], latest_frames(key, source, images, 0))


def _classified(inputs: Sequence[Any], terms: Sequence[str], rules: Rules, grid: Grid) -> list[Any]:
    widths, height = _pixel_km(grid, np.arange(grid.ny))
    rows, columns = map(min, margin(rules, widths.min(), height), grid.shape)
    chunks = inputs[0].chunks
    # Along an axis of one chunk there is no border to look across.
    halo = rows * (len(chunks[1]) > 1), columns * (len(chunks[2]) > 1)
    kernel = partial(_convection, terms, rules, grid, halo)
    return map_tiles(
        kernel, inputs, [np.float32] * 2, halo=halo, keywords=lambda _, y, x: {"top": y.start}
    )


def _pixel_km(grid: Grid, rows: np.ndarray) -> tuple[np.ndarray, float]:
    """The width of the pixels in these rows, and their height."""
    if not grid.crs.is_geographic:
        return np.full(rows.size, grid.dx / 1000), grid.dy / 1000
    shrink = np.cos(np.radians(grid.y[rows.clip(0, grid.ny - 1)].clip(-89, 89)))
    return grid.dx * _KM_PER_DEGREE * shrink, grid.dy * _KM_PER_DEGREE


def _convection(
    terms: Sequence[str],
    rules: Rules,
    grid: Grid,
    halo: tuple[int, int],
    *blocks: np.ndarray,
    top: int,
) -> tuple[np.ndarray, np.ndarray]:
    count, ny, nx = blocks[0].shape
    inner = slice(halo[0], ny - halo[0]), slice(halo[1], nx - halo[1])
    classes, quality = (np.empty(blocks[0][:, *inner].shape, np.float32) for _ in range(2))
    widths, height = _pixel_km(grid, top - halo[0] + np.arange(ny))
    for time in range(count):
        dbz, etop, vil, *rest = (np.ascontiguousarray(b[time], np.float32) for b in blocks)
        others = dict(zip(terms, rest, strict=True))
        made = classify(dbz, etop, vil, others, rules, widths, height)
        classes[time], quality[time] = (frame[inner] for frame in made)
    return classes, quality


def _result(images: xr.Dataset, rules: Rules, classes: Any, quality: Any) -> xr.Dataset:
    legend = sorted(
        {rules.stratiform_code: "stratiform", rules.convective_code: "convective"}.items()
    )
    nodata = max({253, 254, 255} - {code for code, _ in legend})
    how = how_attrs(task_attrs(rules))
    described = {
        "long_name": "precipitation type",
        "flag_values": [code for code, _ in legend],
        "flag_meanings": " ".join(name for _, name in legend),
        **encoding_attrs(Encoding("uint8", 1.0, 0.0, float(nodata), 0.0)),
    }
    variables = {
        "CLASS": variable("CLASS", DIMS, classes, **described, **how),
        "QIND": variable("QIND", DIMS, quality, **how),
    }
    attrs = {**images.attrs, "object": "IMAGE", "product": "COMP", "prodpar": ""}
    return xr.Dataset(variables, images.coords, attrs)


STEP = SelectingStep(
    classify_convection,
    _check,
    inputs=("vil", "etop", *AUXILIARY),
    lookback=lambda parameters: max(parameters.max_ages.values()),
    grids=("grid",),
    select=_select,
    combine=_combine,
    spin_up=lambda _: _COLUMNS.spin_up(_COLUMN_DEFAULTS),
    revision_by_input=for_inexact_decibels,
)
