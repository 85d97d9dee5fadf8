"""Absence is not deletion: what changes would cost the catalogue, judged before they are made."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from reproc.archive.catalogue import Catalogue
from reproc.archive.containers import Member
from reproc.archive.headers import Headers
from reproc.archive.listing import Listed, covering, is_absent, report_failure
from reproc.archive.scanning import ScannedFile
from reproc.archive.tracks import Track
from reproc.archive.updating import Changes
from reproc.errors import InputError, warn
from reproc.storage import fixed_prefix

A_FEW = 5  # files that may vanish without a question; each member of a container counts
_MOST_PLACES = 5
_ONE = "has files that can no longer be used; one "
_FLAG = "--accept-loss (in Python, accept_loss=True)"


class _Held(NamedTuple):
    """A file or a container's member that has frames on record, and one of those frames."""

    url: str
    name: str
    digest: int
    track: int
    time: int
    stamp: int
    used: bool


class Loss(NamedTuple):
    place: str
    state: str
    files: int
    grave: bool = True  # whatever the number

    def __str__(self) -> str:
        count = f" ({self.files:,} file{'s' * (self.files != 1)})" if self.files else ""
        return f"{self.place} {self.state}{count}"


def vetted(catalogue: Catalogue, changes: Changes, headers: Headers, accept_loss: bool) -> Changes:
    """Raise if they lose too much. Else return them, with the old paths of a moved archive gone."""
    weighing = _Weighing(catalogue, changes, headers)
    moved, old_paths = weighing.moved_archives()
    losses = weighing.losses([*filter(weighing.covers, changes.gone), *old_paths])
    places = {loss.place for loss in losses}
    for failure in (one for one in changes.failures if one.filename.rstrip("/") not in places):
        if isinstance(failure, PermissionError):
            report_failure(failure)
        else:  # nobody can tell what it holds
            losses.append(Loss(failure.filename, f"cannot be read: {failure.strerror}", 0))
    if _is_serious(losses):
        _report(losses, accept_loss, changes)
    for archive in set(changes.empty) - places:
        warn(f"The archive {archive} holds no files any more.")
    gone = list(dict.fromkeys([*changes.gone, *old_paths]))
    return replace(changes, gone=gone, left=[*changes.left, *moved])


def vet_anew(changes: Changes, used: Sequence[str], count: int, accept_loss: bool) -> None:
    """For a catalogue that starts empty. A run has `used` these files, the first of `count`.

    Their content is no longer known, so one that has moved is known by its name alone.
    """
    covers, listed = covering(changes.archives), {one.url for one in changes.unread}
    urls = [name if name in listed else name.partition("::")[0] for name in used]
    newcomers = Counter(url.rpartition("/")[2] for url in listed - set(urls))
    vanished = [url for url in urls if url not in listed and covers(url)]
    moved = set()
    for url in dict.fromkeys(vanished):
        if newcomers[name := url.rpartition("/")[2]] > 0:
            newcomers[name] -= 1
            moved.add(url)
    counts = Counter(url.rpartition("/")[0] for url in vanished if url not in moved)
    losses = [Loss(folder, "has lost files", n, False) for folder, n in counts.most_common()]
    if not _is_serious(losses) and len(used) < count and set(used) <= listed:
        losses = [Loss(", ".join(changes.archives), "has lost files", count - len(listed), False)]
    if _is_serious(losses):
        _report(losses, accept_loss)


def vet_unread(reasons: Mapping[Member, str], accept_loss: bool) -> None:
    """For files that were listed, and then could not be read."""
    counts = Counter((one.url.rpartition("/")[0], _cause(why)) for one, why in reasons.items())
    losses = [Loss(folder, _ONE + why, n, False) for (folder, why), n in counts.most_common()]
    if _is_serious(losses):
        _report(losses, accept_loss)


def _report(losses: Sequence[Loss], accept_loss: bool, changes: Changes | None = None) -> None:
    lines = [f"  {loss}" for loss in losses[:_MOST_PLACES]]
    if rest := losses[_MOST_PLACES:]:
        lines.append(
            f"  and {sum(loss.files for loss in rest):,} files in {len(rest):,} more places"
        )
    if accept_loss:
        warn("\n".join(["The loss of these files is accepted, so they count as missing:", *lines]))
        return
    remedy = f"If they are meant to be gone, give {_FLAG}."
    if changes and changes.empty == changes.archives:
        remedy = f"{_FLAG} drops them from the cache, and leaves nothing to compute."
    advice = f"Check the mounts and permissions, then run the command again. {remedy}"
    raise InputError("\n".join(["Files of the archive are absent:", *lines, advice]))


def _is_serious(losses: Sequence[Loss]) -> bool:
    return any(loss.grave for loss in losses) or sum(loss.files for loss in losses) > A_FEW


class _Weighing:
    def __init__(self, catalogue: Catalogue, changes: Changes, headers: Headers) -> None:
        self._catalogue, self._changes, self._headers = catalogue, changes, headers
        self._execute = catalogue.database.execute
        self.covers = covering(changes.archives)
        self._others = sorted(set(catalogue.archives()) - set(changes.archives))
        self._doomed = {*changes.gone, *(one.url for one in changes.unread)}
        # Of the files that have been read ahead:
        self._digests: set[int] = set()
        self._members: set[tuple[str, str]] = set()
        self._reasons: dict[str, str] = {}
        self._fruitful: set[str] = set()  # files with frames, and all folders above them
        self._read: list[Sequence[Listed]] = []
        self._is_emptied = cache(self._find_emptied)

    def moved_archives(self) -> tuple[list[str], list[str]]:
        """Former archives that are absent and of which a file is found again, and their files.

        One that is still there, or has nothing in common with the new, was left on purpose.
        """
        moved, old_paths = [], []
        for archive in filter(is_absent, self._others):
            if urls := [url for url in self._urls_of(archive) if not self.covers(url)]:
                self._read_ahead(self._changes.unread)
            if self._has_moved(list(self._held(urls))):
                moved.append(archive)
                old_paths += urls
        return moved, old_paths

    def _urls_of(self, archive: str) -> Iterator[str]:
        start = os.fsencode(fixed_prefix(archive))
        query = "SELECT url FROM files WHERE url BETWEEN ? AND ?"
        rows = self._execute(query, (start, start + b"\xff" * 256))
        return filter(covering([archive]), (os.fsdecode(url) for (url,) in rows))

    def _has_moved(self, held: Sequence[_Held]) -> bool:
        """Neighbours may have had a few files in common all along."""
        is_among_new = any(one.digest in self._digests for one in held)
        return is_among_new or 2 * sum(map(self._has_copy, held)) > len(held)

    def losses(self, vanished: Sequence[str]) -> list[Loss]:
        """New files are read ahead only if a loss is in sight, which they might make good."""
        changed = [one for one in self._changes.unread if any(self._held([one.url]))]
        self._read_ahead(changed)
        at_stake = self._held([*vanished, *(one.url for one in changed)])
        # In a shared cache, a frame that has lost to another archive's still matters.
        lost = [one for one in at_stake if (one.used or self._others) and not self._is_kept(one)]
        if _is_serious(self._by_place(lost)):
            self._read_ahead(self._changes.unread)
            lost = self._without_successors([one for one in lost if not self._is_kept(one)])
        return self._by_place(lost)

    def _held(self, urls: Iterable[str]) -> Iterator[_Held]:
        query = """
            SELECT name, digest, track, time, stamp, min(frames.reason) = ''
            FROM files JOIN members ON file = files.id JOIN frames ON member = members.id
            WHERE url = ? GROUP BY members.id"""
        for url in urls:
            for name, *rest in self._execute(query, (os.fsencode(url),)).fetchall():
                yield _Held(url, os.fsdecode(name), *rest)

    def _read_ahead(self, files: Sequence[Listed]) -> None:
        known = {one for earlier in self._read for one in earlier}
        if not (new := [one for one in files if one not in known]):
            return
        self._read.append(new)
        self._is_emptied.cache_clear()
        for scan in self._headers.of(new, keep=True):
            for listed, members in scan.files:
                if not (sound := [one for one in members if one.frames]):
                    self._reasons[listed.url] = members[0].reason
                    continue
                self._digests.update(one.digest for one in sound)
                self._members.update((listed.url, one.member.name) for one in sound)
                self._fruitful.update(_upwards(listed.url))

    def _is_kept(self, held: _Held) -> bool:
        return (held.url, held.name) in self._members or self._has_copy(held)

    def _has_copy(self, held: _Held) -> bool:
        query = """
            SELECT url FROM frames JOIN members ON members.id = member JOIN files ON files.id = file
            WHERE track = ? AND stamp = ?"""
        return held.digest in self._digests or self._any_stays(query, held.track, held.stamp)

    def _any_stays(self, query: str, *values: object) -> bool:
        urls = (os.fsdecode(url) for (url,) in self._execute(query, values))
        return any(url not in self._doomed and self.covers(url) for url in urls)

    def _without_successors(self, lost: list[_Held]) -> list[_Held]:
        """A corrected file may come under a new name."""
        wanted = {(one.track, one.time) for one in lost}
        for files in self._read if lost else ():
            for scan in self._headers.of(files):
                wanted.difference_update(self._frames_in(scan))
        return [one for one in lost if (one.track, one.time) in wanted]

    def _frames_in(self, scan: ScannedFile) -> Iterator[tuple[int, int]]:
        numbers = cache(self._numbers_of)
        for _, members in scan.files:
            for frame in (frame for one in members for frame in one.frames):
                yield from ((number, frame.time) for number in numbers(frame.track))

    def _numbers_of(self, track: Track) -> list[int]:
        tracks = self._catalogue.tracks.items()
        return [n for n, one in tracks if one.source == track.source and one.same_as(track)]

    def _by_place(self, lost: Sequence[_Held]) -> list[Loss]:
        empty = {archive: covering([archive]) for archive in self._changes.empty}
        failures = {failure.filename.rstrip("/"): failure for failure in self._changes.failures}
        counts = Counter(self._place_of(one, empty, failures, len(lost) == 1) for one in lost)
        losses = [Loss(place, state, n, grave) for (place, state, grave), n in counts.items()]
        return sorted(losses, key=lambda loss: (-loss.files, loss.place))

    def _place_of(
        self,
        held: _Held,
        empty: dict[str, Callable[[str], bool]],
        failures: dict[str, OSError],
        alone: bool,
    ) -> tuple[str, str, bool]:
        """Where, what has happened there, and whether that alone is reason to stop."""
        url, folder = held.url, held.url.rpartition("/")[0]
        if failed := next((f for f in _upwards(url) if f in failures), None):
            return failed, f"cannot be read: {failures[failed].strerror}", True
        if archive := next((one for one, covers in empty.items() if covers(url)), None):
            return archive, "holds no files, does not exist or matches no file", True
        if held.name and (url in self._reasons or url in self._fruitful):
            is_void = url in self._reasons
            return url, _cause(self._reasons[url]) if is_void else "has lost members", is_void
        if url in self._reasons:
            state = _ONE + _cause(self._reasons[url])
            return folder, state, not alone and self._is_emptied(folder)
        if not self._is_emptied(folder):
            return folder, "has lost files", False
        while self.covers(parent := folder.rpartition("/")[0]) and self._is_emptied(parent):
            folder = parent
        return folder, "has become empty or is gone", not alone

    def _find_emptied(self, folder: str) -> bool:
        query = """
            SELECT url FROM files WHERE url > ? AND url < ? AND EXISTS (
                SELECT 1 FROM members JOIN frames ON member = members.id WHERE file = files.id)"""
        bounds = os.fsencode(f"{folder}/"), os.fsencode(f"{folder}0")  # 0 comes just after /
        return folder not in self._fruitful and not self._any_stays(query, *bounds)


def _upwards(url: str) -> Iterator[str]:
    while url:
        yield url
        url = url.rpartition("/")[0]


def _cause(reason: str) -> str:
    """Without its remedy."""
    return reason.removeprefix("it ").partition(". ")[0].rstrip(".")
