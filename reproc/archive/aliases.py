"""One radar under several names: some files give its NOD, and others only its RAD or WMO."""

from dataclasses import replace

from reproc.archive.catalogue import Catalogue
from reproc.geometry.grid import Grid
from reproc.geometry.sweep import Sweep
from reproc.odim.source import radar_names

_SAME_SITE = 0.01  # degrees


def join_aliases(catalogue: Catalogue) -> None:
    """Give frames the best name that a file of the same place states beside theirs."""
    for prefix in ("WMO:", "RAD:"):  # in this order, since the one may lead to the other
        lesser = [n for n, track in catalogue.tracks.items() if track.source.startswith(prefix)]
        for number in filter(catalogue.has_frames, lesser):
            if namesake := _better_named(catalogue, number):
                _rename(catalogue, number, namesake)


def _better_named(catalogue: Catalogue, number: int) -> int | None:
    track = catalogue.tracks[number]
    found = {
        other.source: candidate
        for candidate, other in catalogue.tracks.items()
        if other.source != track.source
        and _same_place(track.geometry, other.geometry)
        and track.source in radar_names(catalogue.metadata[candidate].attrs["source"])
    }
    best = [name for name in found if ":" not in name] or list(found)
    return found[best[0]] if len(best) == 1 else None  # two radars may share a station's number


def _same_place(one: Grid | Sweep, other: Grid | Sweep) -> bool:
    if isinstance(one, Sweep) and isinstance(other, Sweep):
        apart = abs(one.longitude - other.longitude), abs(one.latitude - other.latitude)
        return max(apart) < _SAME_SITE
    return one.same_as(other)


def _rename(catalogue: Catalogue, number: int, namesake: int) -> None:
    track, metadata = catalogue.tracks[number], catalogue.metadata[number]
    name, text = catalogue.tracks[namesake].source, catalogue.metadata[namesake].attrs["source"]
    repair = f"Files that name the radar as {track.source} are taken for {name}."
    attrs, repairs = {**metadata.attrs, "source": text}, [*metadata.repairs, repair]
    catalogue.move(
        number, replace(track, source=name), replace(metadata, attrs=attrs, repairs=repairs)
    )
