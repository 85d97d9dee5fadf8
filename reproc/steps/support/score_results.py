"""From the state of `verify` to the variables that users get."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from reproc.algorithms.score_sums import Layout, N, merged
from reproc.algorithms.scores import METRICS, bootstrap, percentile
from reproc.errors import warn
from reproc.steps.support.score_request import Request
from reproc.times import format_duration

_FEW_BLOCKS = 10
# The suffix of each version of a score, and what its long name gains.
_VERSIONS = {"": "", "_baseline": " of the baseline", "_difference": ", less the baseline's"}


def score_variables(
    sums: xr.Variable, groups: np.ndarray, request: Request, units: str
) -> dict[str, xr.Variable]:
    """Each variable along `key`, which then runs over the distinct `groups` in order."""
    unique, places = np.unique(groups, return_inverse=True)
    totals, drawn = sums, None
    if request.confidence:
        _warn_of_few_blocks(int(np.bincount(places).min()), request.block)
        totals, drawn = _resampled(sums, places, len(unique), request)
    count = totals.isel(method=0, column=N).astype(np.int64)
    variables = {"n": _described(count, "pixels and times valid in all inputs", "1")}
    for name in request.metrics:
        variables.update(_versions(name, totals, drawn, request, units))
    return variables


def _warn_of_few_blocks(count: int, block: int) -> None:
    if count < _FEW_BLOCKS:
        effect = "undefined" if count < 2 else "too narrow"
        warn(
            f"With {count} block{'s' * (count > 1)} of {format_duration(block)} to draw from, "
            f"confidence intervals are {effect}. Score a longer period, or shorten `block`."
        )


def _resampled(
    sums: xr.Variable, places: np.ndarray, count: int, request: Request
) -> tuple[xr.Variable, xr.Variable]:
    """Each group's sums, and those of its resamples."""
    blocks, tail = sums.data.rechunk(-1), sums.shape[1:]
    totals = blocks.map_blocks(
        partial(merged, places=places, count=count), chunks=(count, *tail), meta=blocks._meta
    )
    drawn = blocks.map_blocks(
        partial(_draw, places, request.resamples, request.seed),
        chunks=(count, request.resamples, *tail),
        new_axis=1,
        meta=np.empty((0,) * 4),
    )
    return xr.Variable(sums.dims, totals), xr.Variable(("key", "resample", *sums.dims[1:]), drawn)


def _draw(places: np.ndarray, resamples: int, seed: int, blocks: np.ndarray) -> np.ndarray:
    return np.stack([bootstrap(blocks[places == n], resamples, seed) for n in np.unique(places)])


def _versions(
    name: str, totals: xr.Variable, drawn: xr.Variable | None, request: Request, units: str
) -> Iterator[tuple[str, xr.Variable]]:
    metric = METRICS[name]
    units = units if metric.has_units else "1"
    for suffix in _VERSIONS if totals.sizes["method"] > 1 else [""]:
        title = metric.long_name + _VERSIONS[suffix]
        yield name + suffix, _described(_scored(name, suffix, totals, request), title, units)
        if drawn is None or request.confidence is None:
            continue
        scores = _scored(name, suffix, drawn, request)
        for bound, side in (("low", -1), ("high", 1)):
            edge = _along(
                ["resample"], partial(percentile, share=0.5 + side * request.confidence / 2), scores
            )
            text = f"{title}: {bound} end of the {request.confidence * 100:g} % interval"
            yield f"{name}{suffix}_{bound}", _described(edge, text, units)


def _scored(name: str, version: str, sums: xr.Variable, request: Request) -> xr.Variable:
    layout, dtype = request.layout, np.float32 if request.maps else np.float64
    sizes = {"threshold": len(layout.thresholds), "scale": len(layout.scales)}
    axes = {axis: sizes[axis] for axis in METRICS[name].axes}
    formula = partial(_score, name, version, layout, dtype)
    return _along(["method", "column"], formula, sums, axes, dtype)


def _score(name: str, version: str, layout: Layout, dtype: type, sums: np.ndarray) -> np.ndarray:
    first, last = (partial(METRICS[name].formula, sums[..., n, :], layout) for n in (0, -1))
    score = first() - last() if version == "_difference" else last() if version else first()
    return score.astype(dtype)


def _along(
    dims: list[str],
    function: partial[np.ndarray],
    values: xr.Variable,
    new: dict[str, int] | None = None,
    dtype: type = np.float64,
) -> xr.Variable:
    """Lazily, a `function` that takes `dims` last and gives the `new` dimensions in their place."""
    return xr.apply_ufunc(
        function,
        values,
        input_core_dims=[dims],
        output_core_dims=[list(new or ())],
        dask="parallelized",
        output_dtypes=[dtype],
        dask_gufunc_kwargs={"output_sizes": new or {}},
    )


def _described(values: xr.Variable, long_name: str, units: str) -> xr.Variable:
    attrs = {"long_name": long_name, "units": units}
    if "x" in values.dims:
        values, attrs["grid_mapping"] = values.transpose(..., "y", "x"), "crs"
    return xr.Variable(values.dims, values.data, attrs)
