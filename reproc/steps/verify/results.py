"""From the state of `verify` to the variables that users get."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from reproc.algorithms.score_sums import N, SumColumns, merged
from reproc.algorithms.scores import METRICS, bootstrap, percentile
from reproc.errors import ReprocWarning, warn
from reproc.steps.verify.parameters import Parameters
from reproc.times import format_duration

_FEW_BLOCKS = 10
# The suffix of each version of a score, and what its long name gains.
_VERSIONS = {"": "", "_baseline": " of the baseline", "_difference": ", less the baseline's"}


class Methods(NamedTuple):
    """What lies along the state's `method`: the products, and then perhaps the baseline."""

    products: list[str] | None  # None for a single one, which has no name
    baseline: bool


def score_variables(
    sums: xr.Variable,
    places: np.ndarray,
    cells: int,
    parameters: Parameters,
    methods: Methods,
    units: str,
) -> dict[str, xr.Variable]:
    """Each variable along `key`, which then runs over the `cells` that entries have `places` in."""
    if parameters.confidence:
        totals, drawn = _resampled(sums, places, cells, parameters)
    else:
        totals, drawn = _laid_out(sums, places, cells), None
    count = totals.isel(method=slice(len(methods.products or [0])), column=N).astype(np.int64)
    count = xr.Variable(["product" if dim == "method" else dim for dim in count.dims], count.data)
    variables = {"n": _described(count, "pixels and times valid in all inputs", "1")}
    for name in parameters.metrics:
        variables.update(_versions(name, totals, drawn, parameters, methods, units))
    if methods.products is None:
        return {name: values.isel(product=0) for name, values in variables.items()}
    return variables


def _laid_out(sums: xr.Variable, places: np.ndarray, cells: int) -> xr.Variable:
    """One entry for each cell. Those without frames, such as the rest of a year, hold no pixel."""
    if len(places) == cells:
        return sums
    picks = np.full(cells, len(places))
    picks[places] = np.arange(len(places))
    padded = da.concatenate([sums.data, da.zeros_like(sums.data[:1])])
    return xr.Variable(sums.dims, padded[picks].rechunk({0: 1 if "x" in sums.dims else -1}))


def _resampled(
    sums: xr.Variable, places: np.ndarray, cells: int, parameters: Parameters
) -> tuple[xr.Variable, xr.Variable]:
    """Each cell's sums, and those of its resamples."""
    most = _fewest(places)
    if most < _FEW_BLOCKS:
        warn(_few_blocks(most, parameters.block, "at most "))
    blocks, tail = sums.data.rechunk(-1), sums.shape[1:]
    blocks = blocks.map_blocks(partial(_counted, places, parameters.block), meta=blocks._meta)
    totals = blocks.map_blocks(
        partial(merged, places=places, count=cells), chunks=(cells, *tail), meta=blocks._meta
    )
    drawn = blocks.map_blocks(
        partial(_draw, places, cells, parameters.resamples, parameters.seed),
        chunks=(cells, parameters.resamples, *tail),
        new_axis=1,
        meta=np.empty((0,) * 4),
    )
    return xr.Variable(sums.dims, totals), xr.Variable(("key", "resample", *sums.dims[1:]), drawn)


def _counted(places: np.ndarray, block: int, blocks: np.ndarray) -> np.ndarray:
    """`blocks`, with a warning if too few hold data. Only the computation can tell that."""
    count = _fewest(places[blocks[:, 0, N] > 0])
    if count < min(_FEW_BLOCKS, _fewest(places)):
        import distributed  # slow to import; its warnings reach the client from any worker

        distributed.warn(_few_blocks(count, block), ReprocWarning)
    return blocks


def _fewest(places: np.ndarray) -> int:
    """The blocks in the smallest group that has any."""
    return int(min(np.unique(places, return_counts=True)[1], default=0))


def _few_blocks(count: int, block: int, bound: str = "") -> str:
    effect = "undefined" if count < 2 else "too narrow"
    return (
        f"With data in {bound}{count} block{'s' * (count != 1)} of {format_duration(block)}, "
        f"confidence intervals are {effect}. Score a longer period, or shorten `block`."
    )


def _draw(
    places: np.ndarray, cells: int, resamples: int, seed: int, blocks: np.ndarray
) -> np.ndarray:
    return np.stack([bootstrap(blocks[places == n], resamples, seed) for n in range(cells)])


def _versions(
    name: str,
    totals: xr.Variable,
    drawn: xr.Variable | None,
    parameters: Parameters,
    methods: Methods,
    units: str,
) -> Iterator[tuple[str, xr.Variable]]:
    metric = METRICS[name]
    units = units if metric.has_units else "1"
    for suffix in _VERSIONS if methods.baseline else [""]:
        score = partial(_scored, name, suffix, parameters, len(methods.products or [0]))
        title = metric.long_name + _VERSIONS[suffix]
        yield name + suffix, _described(score(totals), title, units)
        if drawn is None or parameters.confidence is None:
            continue
        scores = score(drawn)
        for bound, side in (("low", -1), ("high", 1)):
            edge = _along(
                ["resample"],
                partial(percentile, share=0.5 + side * parameters.confidence / 2),
                scores,
            )
            text = f"{title}: {bound} end of the {parameters.confidence * 100:g} % interval"
            yield f"{name}{suffix}_{bound}", _described(edge, text, units)


def _scored(
    name: str, version: str, parameters: Parameters, products: int, sums: xr.Variable
) -> xr.Variable:
    layout, dtype = parameters.layout, np.float32 if parameters.maps else np.float64
    sizes = {"threshold": len(layout.thresholds), "scale": len(layout.scales)}
    axes = {"product": products} | {axis: sizes[axis] for axis in METRICS[name].axes}
    formula = partial(_score, name, version, layout, dtype, products)
    return _along(["method", "column"], formula, sums, axes, dtype)


def _score(
    name: str, version: str, layout: SumColumns, dtype: type, products: int, sums: np.ndarray
) -> np.ndarray:
    own, baseline = (
        partial(METRICS[name].formula, sums[..., methods, :], layout)
        for methods in (slice(products), [-1] * products)
    )
    score = own() - baseline() if version == "_difference" else baseline() if version else own()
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
