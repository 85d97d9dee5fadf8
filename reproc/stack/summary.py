"""What a cache holds, as plain data for `reproc status` and `reproc.index`."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from reproc.database import FORMAT_VERSION
from reproc.stack.axis import detected_axis, gaps_in
from reproc.stack.cache import Cache
from reproc.stack.segments import Segment
from reproc.stack.selection import Holding, holdings
from reproc.stack.timetable import Strategy
from reproc.times import MINUTE, format_duration, format_instant


def summarise(cache: Cache) -> dict[str, Any]:
    by_title = defaultdict(list)
    for one in holdings(cache):
        by_title[one.track.title].append(one)
    series = [_series(cache, by_title[title]) for title in sorted(by_title)]
    skipped = cache.catalogue.skipped()
    total, unused = cache.catalogue.count_members(), sum(not one.partly for one in skipped)
    planned = not cache.catalogue.changed_tracks(upgraded=False)
    return {
        "reproc_format": FORMAT_VERSION,
        "cache": cache.url,
        "archives": cache.catalogue.archives(),
        "complete": planned and all(one["complete"] for one in series),
        "files": {"total": total, "used": total - unused, "skipped": unused},
        "series": series,
        "skipped": [one._asdict() for one in skipped],
    }


def availability(times: np.ndarray, present: np.ndarray) -> dict[str, Any]:
    gaps = gaps_in(times, present)
    return {
        "first": format_instant(times[0]),
        "last": format_instant(times[-1]),
        "frames": int(times.size),
        "present": int(present.sum()),
        "gaps": [[format_instant(first), format_instant(last)] for first, last, _ in gaps],
    }


def repairs_of(series: Sequence[Holding]) -> list[str]:
    noted = {repair for one in series for repair in one.metadata.repairs}
    # A stack, unlike a single file, has room for every sweep.
    return sorted(text for text in noted if not text.startswith("several sweeps have one"))


def _series(cache: Cache, series: list[Holding]) -> dict[str, Any]:
    track = series[0].track
    axis = Strategy([[one] for one in series]).axis() if track.polar else detected_axis(series)
    present = np.isin(axis.times, np.concatenate([one.times for one in series]))
    segments = [_segment(cache, one, segment) for one in series for segment in one.segments]
    return {
        "title": track.title,
        "source": track.source,
        "product": track.product,
        "quantity": track.quantity,
        "polar": track.polar,
        **availability(axis.times, present),
        "complete": all(segment["complete"] for segment in segments),
        "segments": sorted(segments, key=lambda segment: segment["first"]),
        "repairs": repairs_of(series),
    }


def _segment(cache: Cache, holding: Holding, segment: Segment) -> dict[str, Any]:
    times = segment.times[segment.stamps > 0]
    cadence = _typical_step(times) if segment.loose else segment.cadence
    return {
        "store": segment.url(cache.url),
        "grid": str(holding.track.geometry),
        "cadence": format_duration(cadence) if cadence else None,
        "regular": not segment.loose,
        "first": format_instant(times[0]),
        "last": format_instant(times[-1]),
        "variables": {name: packing.dtype for name, packing in segment.packings.items()},
        "complete": bool(cache.segments.finished(segment, holding.track.quantity).all()),
    }


def _typical_step(times: np.ndarray) -> int:
    step = int(np.median(np.diff(times))) if times.size > 1 else 0
    return round(step / MINUTE) * MINUTE if step > 3 * MINUTE else step
