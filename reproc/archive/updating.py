"""Bringing the catalogue up to date with the archive."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from reproc.archive.catalogue import Catalogue
from reproc.archive.headers import Headers
from reproc.archive.listing import Folder, Listed, ListingPart, absence_of, covering, listings
from reproc.archive.scanning import ScannedFile
from reproc.errors import InputError
from reproc.geometry.grid import Grid
from reproc.geometry.sweep import Sweep
from reproc.odim.guard_verdicts import may_pass
from reproc.odim.source import radar_names
from reproc.progress import Mapper, Progress

_FILES_PER_COMPARISON = 1000
_AFTER_ANY_NAME = "\udcff" * 256  # as a path, the highest byte over and over
_SAME_SITE = 0.01  # degrees


@dataclass(frozen=True)
class Changes:
    archives: list[str]
    unread: list[Listed]  # new, changed, or worth another try
    gone: list[str]
    folders: list[Folder]
    left: list[str]  # archives that go off the record
    empty: list[str]  # archives without a file
    failures: list[OSError]  # of folders that cannot be listed


def find_changes(
    catalogue: Catalogue, archives: Sequence[str], *, only: bool, trusted: Iterable[Folder] = ()
) -> Changes:
    """Compare without opening a file. With `only`, files of other archives count as gone.

    In a `trusted` folder, a file that was overwritten in place is missed.
    """
    known, survey = {folder.prefix: folder for folder in trusted}, _Survey(catalogue)
    recorded, covers = catalogue.archives(), covering(archives)
    empty = [archive for archive in archives if not survey.take(listings(archive, known))]
    if unknown := [archive for archive in empty if archive not in recorded]:
        raise InputError(" ".join([absence_of(unknown[0]), *map(str, survey.failures[:1])]))
    unlisted = (url for url in catalogue.urls_outside(survey.settled) if url not in survey.doubtful)
    gone = [url for url in unlisted if only or covers(url)]
    listed = (Listed(*pair) for pair in survey.doubtful.items())
    unread = dict(_worth_another_try(catalogue, covers, set(gone)))
    unread |= {one.url: one.version for one in listed if not catalogue.holds_exactly([one])}
    left = [archive for archive in recorded if only and archive not in archives]
    in_order = [Listed(*pair) for pair in sorted(unread.items())]
    return Changes(list(archives), in_order, gone, survey.folders, left, empty, survey.failures)


def _worth_another_try(
    catalogue: Catalogue, covers: Callable[[str], bool], gone: set[str]
) -> Iterator[Listed]:
    query = """
        SELECT url, version, reason FROM members JOIN files ON files.id = file
        WHERE reason != ''"""
    for raw, version, reason in catalogue.database.execute(query).fetchall():
        if may_pass(reason) and (url := os.fsdecode(raw)) not in gone and covers(url):
            yield Listed(url, version)


@dataclass
class _Survey:
    """The files that need a closer look, and the spans of URLs in which nothing has changed."""

    catalogue: Catalogue
    doubtful: dict[str, str] = field(default_factory=dict)
    settled: list[tuple[str, str]] = field(default_factory=list)
    folders: list[Folder] = field(default_factory=list)
    failures: list[OSError] = field(default_factory=list)

    def take(self, parts: Iterable[ListingPart]) -> bool:
        """Whether they hold a file."""
        found = False
        for part in parts:
            if part.failure:
                self.failures.append(part.failure)
            else:
                self._add(part)
                found = True
        return found

    def _add(self, part: ListingPart) -> None:
        if part.folder:
            self.folders.append(part.folder)
            if not part.versions:
                self.settled.append((part.folder.prefix, part.folder.prefix + _AFTER_ANY_NAME))
        ordered = sorted(part.versions.items())
        for start in range(0, len(ordered), _FILES_PER_COMPARISON):
            files = ordered[start : start + _FILES_PER_COMPARISON]
            if self.catalogue.holds_exactly(files):
                self.settled.append((files[0][0], files[-1][0]))
            else:
                self.doubtful.update(files)


def apply_changes(
    catalogue: Catalogue, changes: Changes, mapper: Mapper, progress: Progress
) -> None:
    record_changes(catalogue, changes, Headers(mapper, progress).of(changes.unread))


def record_changes(catalogue: Catalogue, changes: Changes, scans: Iterable[ScannedFile]) -> None:
    """`scans` are those of the unread files."""
    with catalogue.database.transaction():
        catalogue.set_archives({*catalogue.archives(), *changes.archives} - set(changes.left))
        catalogue.forget_folders()
        for url in changes.gone:
            catalogue.forget(url)
    for scan in scans:
        with catalogue.database.transaction():
            catalogue.record(scan)
    with catalogue.database.transaction():
        join_aliases(catalogue)
        catalogue.record_folders(changes.folders)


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
