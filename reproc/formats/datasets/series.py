"""The files of a dataset as one series, of which any stretch can be had lazily."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from reproc.conventions.cartesian import DIMS, grid_coords
from reproc.conventions.portable import with_true_undetect
from reproc.conventions.timeline import time_coords
from reproc.conventions.variables import variable
from reproc.errors import InputError, warn
from reproc.formats.datasets import files
from reproc.formats.datasets.blocks import FieldReader, differenced
from reproc.formats.datasets.calendars import real_periods
from reproc.formats.datasets.frames import FrameTable, frames_in
from reproc.formats.datasets.header import Header
from reproc.formats.datasets.keys import Keys
from reproc.formats.datasets.running import Totals, sums_of, totals_in
from reproc.formats.datasets.timing import with_periods
from reproc.geometry.cropping import crop_window
from reproc.geometry.grid import Grid
from reproc.quantities import RAIN
from reproc.times import HOUR, format_instant

_OUR_ATTRS = ("source", "source_id", "object", "product", "prodpar", "odim_how", "calendar")


class DatasetSeries:
    """`frames` are in the order of time, with real dates. Only `dataset` builds a graph."""

    def __init__(self, headers: Sequence[Header], keys: Keys, data: xr.Dataset | None = None):
        self.headers, self._first = headers, headers[0]
        _check_alike(headers)
        grid = Grid(*self._first.place.grid)
        whole = slice(0, grid.ny), slice(0, grid.nx)
        rows, columns = crop_window(grid, keys.bbox) if keys.bbox else whole
        self._source = FieldReader(headers, rows, columns, data)
        self.frames = frames_in(headers)
        self.totals: Totals | None = None
        # For each frame: its row among the totals, and how many rows before it count.
        self.rows = self.depths = np.zeros(len(self.frames), np.int64)
        self.hours = np.zeros(len(self.frames), np.float32)  # by which a mean rate is multiplied
        self.kind = self._first.kind
        remarks: list[str] = []
        try:
            if self._first.times:
                self._lay_out(keys, remarks)
            self._check_kind((keys.quantity or "").upper())
        except InputError as error:
            is_named = str(error).startswith(tuple({header.url for header in headers}))
            raise InputError(str(error) if is_named else f"{headers[0].url}: {error}") from None
        for remark in remarks:
            warn(f"{self._first.url}: {remark}")
        self._form = self._without_time(grid, data)

    def dataset(self, part: slice = slice(None)) -> xr.Dataset:
        frames, form = self.frames[part], self._form
        if self._first.stored and not self.totals:
            fields = {str(name): self._as_stored(str(name), frames) for name in form.data_vars}
        else:
            values = self._values(part)
            fields = {self.kind: variable(self.kind, DIMS, values, **self._first.attrs)}
        if not self._first.times:
            maps = {name: field.isel(time=0) for name, field in fields.items()}
            return xr.Dataset(maps, form.coords, form.attrs)
        starts = frames.start if frames.have_periods else None
        coords = time_coords(
            frames.end, cadence=frames.cadence, present=frames.present, starts=starts
        )
        return xr.Dataset(fields, {**coords, **form.coords.variables}, form.attrs)

    def _lay_out(self, keys: Keys, remarks: list[str]) -> None:
        header, frames = self._first, self.frames
        assert header.times
        self.totals = totals_in(frames, header, keys, self._source.sample, remarks)
        if self.totals:
            frames, self.rows, self.depths = sums_of(self.totals, keys, remarks)
        else:
            frames = with_periods(frames, header, keys, remarks)
        lasts = frames.start < frames.end
        order = np.flatnonzero(lasts if lasts.any() else ~lasts)  # a forecast's step 0 has no rain
        order = order[np.lexsort((~frames.present[order], frames.end[order]))]
        # Where two runs meet, one of them may hold an empty frame.
        order = order[np.r_[True, np.diff(frames.end[order]) > 0] | frames.present[order]]
        frames, self.rows, self.depths = frames[order], self.rows[order], self.depths[order]
        self.hours = np.zeros(len(frames), np.float32)
        # A mean rate is a sum in disguise, and must not pass for an instantaneous one.
        stays = (keys.quantity or "").upper() == "RATE" or header.stored
        if self.kind == "RATE" and (self.totals or (lasts.any() and not stays)):
            self.kind, self.hours = "ACRR", ((frames.end - frames.start) / HOUR).astype(np.float32)
        frames = frames.over(*real_periods(frames.start, frames.end, header.times.calendar))
        _check_once(frames, self.headers)
        self.frames = replace(frames, cadence=_cadences(frames))

    def _check_kind(self, wanted: str) -> None:
        if wanted in RAIN and self.kind != wanted:
            remedy = ", or give `label` if they are mean rates" * (wanted == "ACRR")
            raise InputError(
                f"by its units, {self._first.terms[0][0]} is {self.kind} and not {wanted}. "
                f"Ask for {self.kind}{remedy}."
            )

    def _values(self, part: slice) -> Any:
        if not self.totals:
            values = self._source.array(self.frames[part], np.float32)
            hours = self.hours[part]
            return values * hours[:, None, None] if hours.any() else values
        rows, depths = self.rows[part], self.depths[part]
        first = (rows - depths).min()
        frames = self.totals.frames[first : rows.max() + 1]
        totals = self._source.array(frames, np.float64)
        if self._first.kind == "RATE":
            totals = totals * ((frames.end - frames.start) / HOUR)[:, None, None]
        unscheduled = None if self.totals.restart_freely else self._first.url
        return differenced(totals, frames, rows - first, depths, unscheduled)

    def _as_stored(self, name: str, frames: FrameTable) -> xr.Variable:
        like = self._form[name].variable
        values = self._source.array(frames, like.dtype, name, like.shape[1:-2])
        return with_true_undetect(xr.Variable(like.dims, values, like.attrs))

    def _without_time(self, grid: Grid, data: xr.Dataset | None) -> xr.Dataset:
        """Coordinates and attributes, and the shapes of our own variables."""
        header = self._first
        attrs = {"object": "COMP", "product": "RR" if self.kind == "ACRR" else "COMP"}
        if header.times and header.times.calendar != "standard":
            attrs["calendar"] = header.times.calendar
        form = xr.Dataset(coords=grid_coords(grid), attrs=attrs)
        if header.stored:
            reopened = files.opened(header.url, header.format, header.group)
            with reopened if data is None else nullcontext(data) as own:
                form = _with_our_variables(form, own, header)
        return form.isel(y=self._source.rows, x=self._source.columns)


def _with_our_variables(form: xr.Dataset, own: xr.Dataset, header: Header) -> xr.Dataset:
    """They have no frames yet. The axes are the file's, bit for bit."""
    for name, axis in (("y", header.place.y), ("x", header.place.x)):
        stated = own[axis.dim].variable[axis.order]
        if np.allclose(stated, form[name], rtol=0, atol=1e-6 * form[name].spacing):
            attrs = {**form[name].attrs, "edge": stated.attrs.get("edge", form[name].edge)}
            form = form.assign_coords({name: (name, stated.values, attrs)})
    known = (*(header.times.dims if header.times else ()), header.place.y.dim, header.place.x.dim)
    for name in (header.terms[0][0], *header.others):
        between = [dim for dim in own[name].dims if dim not in known]
        form = form.assign_coords({dim: own[dim].variable.compute() for dim in between})
        dims = ("time", *between, "y", "x")
        blank = np.empty((0, *(form.sizes[dim] for dim in dims[1:])), own[name].dtype)
        form[name] = dims, blank, own[name].attrs
    return form.assign_attrs({key: own.attrs[key] for key in _OUR_ATTRS if key in own.attrs})


def _check_alike(headers: Sequence[Header]) -> None:
    first = headers[0]
    grid = Grid(*first.place.grid)
    for header in headers[1:]:
        if not (header.times and first.times):
            problem = "the files have no times to join them by"
        elif not grid.same_as(Grid(*header.place.grid)):
            problem = f"{header.url} has another grid"
        elif _contents(header) != _contents(first):
            problem = f"{header.url} has other variables"
        elif header.times.calendar != first.times.calendar:
            problem = f"{header.url} has another calendar"
        elif header.kind in RAIN and _states_periods(header) != _states_periods(first):
            problem = f"of it and {header.url}, only one has time bounds"
        else:
            continue
        raise InputError(f"{first.url}: {problem}. Open them separately.")


def _contents(header: Header) -> tuple[Any, ...]:
    return header.kind, header.others, header.stored


def _states_periods(header: Header) -> bool:
    return bool(header.times and header.times.starts)


def _check_once(frames: FrameTable, headers: Sequence[Header]) -> None:
    if (twice := np.flatnonzero(np.diff(frames.end) == 0)).size:
        one, other = (headers[n].url for n in frames.file[twice[0] : twice[0] + 2])
        where = f"in {one}" if one == other else f"in {one} and {other}"
        raise InputError(
            f"the time {format_instant(frames.end[twice[0]])} is repeated, {where}. Keep one of "
            "the two, or open the files as two inputs and join them."
        )


def _cadences(frames: FrameTable) -> np.ndarray:
    """As stated; else the smallest step, or a sum's own length where that is longer."""
    steps = np.diff(frames.end)
    overlap = (frames.start[1:] < frames.end[:-1]).any()
    lengths = 0 if overlap else frames.end - frames.start
    guess = np.maximum(steps.min() if steps.size else 0, lengths)
    return np.where(frames.cadence > 0, frames.cadence, guess)
