"""Describing a segment so that plain xarray opens it, and a track as its Dataset does."""

from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from reproc.archive.tracks import Metadata, Track
from reproc.conventions import cartesian, polar
from reproc.conventions.timeline import time_coords
from reproc.conventions.variables import how_attrs, variable
from reproc.geometry.grid import Grid
from reproc.geometry.sweep import Sweep
from reproc.stack.cache import Cache
from reproc.stack.segments import Segment
from reproc.store.metadata import mark_unfinished, publish


def space_of(geometry: Grid | Sweep) -> tuple[tuple[str, ...], dict[str, xr.Variable]]:
    """The dimensions of a variable, and the coordinates that place it."""
    if isinstance(geometry, Sweep):
        return polar.DIMS, polar.sweep_coords(geometry)
    return cartesian.DIMS, cartesian.grid_coords(geometry)


def track_attrs(track: Track, metadata: Metadata) -> dict[str, Any]:
    product = "SCAN" if track.polar else track.product
    named = {"source_id": track.source, "product": product, "prodpar": track.prodpar}
    band = {"wavelength": track.wavelength} if track.wavelength else {}
    return {**metadata.attrs, **named, **band, **how_attrs(metadata.how)}


def publish_segment(cache: Cache, segment: Segment) -> None:
    """Variables that are not wholly written stay hidden, lest a hole read as nodata."""
    track, url = cache.catalogue.tracks[segment.track], segment.url(cache.url)
    whole = [name for name in segment.wanted if cache.segments.finished(segment, name).all()]
    if track.quantity not in whole:
        mark_unfinished(url)
        return
    dims, coords = space_of(track.geometry)
    times, shape = segment.times, (segment.stamps.size, *segment.shape)
    starts = times - (track.period or segment.cadence) if track.quantity == "ACRR" else None
    cadence = 0 if segment.loose else segment.cadence
    coords |= time_coords(times, cadence=cadence, present=segment.stamps > 0, starts=starts)
    variables = {}
    for name in whole:
        packing = segment.packings[name]
        codes = da.empty(shape, dtype=np.dtype(packing.dtype), chunks=-1)
        variables[name] = variable(name, dims, codes, **packing.cf_attrs())
    attrs = {"Conventions": "CF-1.8", **track_attrs(track, cache.catalogue.metadata[segment.track])}
    encodings = {name: segment.array(cache.url, name).encoding() for name in whole}
    publish(url, xr.Dataset(variables, coords, attrs), encodings)
