"""Radar against gauge before and after adjustment, and series at stations."""

from collections.abc import Sequence

import dask
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from reproc.conventions.variables import quantities_of
from reproc.report.charts import VALUE, Chart, draw_charts
from reproc.report.figures import BLUE, GRID, Section, Table, label, pairs_text, picture, with_units
from reproc.report.maps import Panel, draw_maps
from reproc.report.sampling import Result, load, spread

MOST_METHODS = 7
_MOST_PAIRS = 4_000_000  # that are read of one result
_MOST_DOTS = 20_000
_MOST_LINES, _MOST_TIMES = 6, 600


def add_left_out(section: Section, results: Sequence[Result]) -> None:
    """For the results of one cross_validate step, all on the pairs that each of them has."""
    shown = spread(results, MOST_METHODS)
    datasets = dask.compute(*(_sampled(result, section) for result in shown))
    fields = {"radar alone": (datasets[0]["radar"], datasets[0]["gauge"])}
    for result, data in zip(shown, datasets, strict=True):
        method = data["ACRR"].attrs.get("comment", "adjusted").partition(",")[0]
        others = pairs_text({key: own for key, own in result.sweep.items() if own != method})
        fields[", ".join(filter(None, (method, others)))] = data["ACRR"], data["gauge"]
    errors = {name: (own - gauge).assign_attrs(units="mm") for name, (own, gauge) in fields.items()}
    if not errors["radar alone"].count():
        section.notes.append("No gauge has a value where the radar has one.")
        return
    columns = ["estimate", "n", "rmse (mm)", "mae (mm)", "bias (mm)", "r"]
    rows = [[name, *_scores(*pair)] for name, pair in fields.items()]
    section.tables.append(Table(columns, rows, [False, *[True] * 5]))
    caption = "Radar against gauge, before and after adjustment. Each gauge is left out of its own."
    section.pictures.append(picture(_scatters(fields), caption))
    biases = [Panel(name, _mean(own).rename("bias")) for name, own in errors.items()]
    section.pictures.append(picture(draw_maps(biases), "The mean of radar less gauge, by station."))


def _sampled(result: Result, section: Section) -> xr.Dataset:
    """Of a long record, twelve stretches of it."""
    size, width = (
        len(result.times if result.times is not None else ()),
        load(result, slice(0, 1)).sizes["station"],
    )
    if size * width <= _MOST_PAIRS:
        return load(result)
    length = max(_MOST_PAIRS // width // 12, 1)
    if not section.notes:
        section.notes.append(f"These figures are of {12 * length:,} of the {size:,} times.")
    firsts = spread(range(size - length + 1), 12)
    return xr.concat(
        [load(result, slice(n, n + length)) for n in firsts],
        "time",
        coords="minimal",
        compat="override",
    )


def _mean(field: xr.DataArray) -> xr.DataArray:
    count = field.count("time")
    return (field.sum("time") / count.where(count > 0)).assign_attrs(field.attrs)


def _pairs(estimate: xr.DataArray, gauge: xr.DataArray) -> np.ndarray:
    both = np.array([gauge.values.ravel(), estimate.values.ravel()], float)
    return both[:, ~np.isnan(both).any(axis=0)]


def _scores(estimate: xr.DataArray, gauge: xr.DataArray) -> list[str]:
    pairs = _pairs(estimate, gauge)
    error = pairs[1] - pairs[0]
    r = f"{np.corrcoef(pairs)[0, 1]:.3f}" if pairs.std(axis=1).all() else "–"
    scores = np.sqrt(np.mean(error**2)), abs(error).mean(), error.mean()
    return [f"{error.size:,}", *(f"{score:.3f}" for score in scores), r]


def _scatters(fields: dict[str, tuple[xr.DataArray, xr.DataArray]]) -> Figure:
    pairs = {name: _pairs(*own) for name, own in fields.items()}
    wet = {name: own[:, own.any(axis=0)] for name, own in pairs.items()}
    top = 1.05 * max(own.max(initial=1) for own in wet.values())
    columns = len(wet) if len(wet) <= 4 else -(-len(wet) // 2)
    rows = -(-len(wet) // columns)
    figure = Figure((2.5 * columns + 0.4, 2.6 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, sharex=True, sharey=True).ravel()
    for axes, (name, own) in zip(grid, wet.items(), strict=False):
        axes.plot([0, top], [0, top], color="#52606d", lw=0.7)
        axes.plot(*own[:, :: max(own.shape[1] // _MOST_DOTS, 1)], ".", color=BLUE, ms=3, alpha=0.5)
        axes.set(xlim=(0, top), ylim=(0, top), aspect=1, title=label(name, 30), xlabel="gauge (mm)")
        axes.grid(color=GRID, lw=0.6)
    grid[0].set_ylabel("radar (mm)")
    for axes in grid[len(wet) :]:
        axes.set_axis_off()
    return figure


def add_station_series(section: Section, result: Result) -> None:
    """The last times of a few stations."""
    size = len(result.times if result.times is not None else ())
    data = load(result, slice(max(size - _MOST_TIMES, 0), size))
    stations = spread(range(data.sizes["station"]), _MOST_LINES)
    field = data[quantities_of(data)[0]].isel(station=stations).reset_coords(drop=True)
    rows = field.where(np.isfinite(field)).to_dataframe(VALUE).reset_index()
    title = with_units(str(field.name), field.attrs.get("units"))
    chart = Chart(title, rows, "time", ["station"], "time (UTC)")
    shown = f"{len(stations)} of {data.sizes['station']:,} stations, at {data.sizes['time']:,}"
    sweep = f" {pairs_text(result.sweep)}." * bool(result.sweep)
    section.pictures.append(picture(draw_charts([chart]), f"{shown} of {size:,} times.{sweep}"))
