"""The catalogue: each file's identity, frames and fate. The client alone writes it."""

import json
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from reproc.archive.containers import Member
from reproc.archive.listing import Folder
from reproc.archive.scanning import ScannedFile, ScannedMember
from reproc.archive.tracks import Metadata, Track
from reproc.archive.upgrades import REREAD, START_TIMES
from reproc.database import Database

# Paths are stored as bytes, since a file's name need not be valid UTF-8.
SCHEMA = """
CREATE TABLE archives (url BLOB PRIMARY KEY);
CREATE TABLE files (id INTEGER PRIMARY KEY, url BLOB UNIQUE, version TEXT);
CREATE TABLE members (
    id INTEGER PRIMARY KEY, file INTEGER, name BLOB, place TEXT, sequential INTEGER,
    digest INTEGER, reason TEXT);
CREATE INDEX members_by_file ON members (file);
CREATE INDEX members_with_reason ON members (id) WHERE reason != '';
CREATE TABLE tracks (id INTEGER PRIMARY KEY, track TEXT, metadata TEXT, changed INTEGER);
CREATE TABLE frames (
    id INTEGER PRIMARY KEY, member INTEGER, track INTEGER, path TEXT, time INTEGER,
    is_scan INTEGER, companions TEXT, stamp INTEGER, reason TEXT DEFAULT '');
CREATE INDEX frames_by_member ON frames (member);
CREATE INDEX frames_by_stamp ON frames (track, stamp);
CREATE INDEX frames_with_reason ON frames (id) WHERE reason != '';
"""


# Each makes the next format version, of the tables of the stack too.
UPGRADES: tuple[str, ...] = (f"{REREAD}; {START_TIMES}",)

# Only a hint, which a catalogue may lack.
_FOLDERS = "CREATE TABLE folders (prefix BLOB, version TEXT, size INTEGER)"

_JOINED = "frames JOIN members ON members.id = member JOIN files ON files.id = members.file"


class Origin(NamedTuple):
    """Where a frame can be read."""

    member: Member
    digest: int
    path: str
    frame: int


class Skipped(NamedTuple):
    file: str
    reason: str
    partly: bool  # other fields of it are used


class Catalogue:
    """Methods that write expect the caller to hold a transaction."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self._execute = database.execute
        rows = self._execute("SELECT id, track, metadata FROM tracks").fetchall()
        self.tracks = {number: Track.from_json(track) for number, track, _ in rows}
        self.metadata = {number: Metadata.from_json(metadata) for number, _, metadata in rows}
        self._numbers = {track: number for number, track in self.tracks.items()}
        self._kin: dict[str, list[int]] = defaultdict(list)
        for number, track in self.tracks.items():
            self._kin[track.title].append(number)

    def archives(self) -> list[str]:
        return [os.fsdecode(url) for (url,) in self._execute("SELECT url FROM archives")]

    def set_archives(self, urls: Iterable[str]) -> None:
        self._execute("DELETE FROM archives")
        rows = {(os.fsencode(url),) for url in urls}
        self.database.executemany("INSERT INTO archives VALUES (?)", sorted(rows))

    def holds_exactly(self, files: Sequence[tuple[str, str]]) -> bool:
        """Whether these sorted URLs are on record with these versions, and no other among them.

        A file without a version never is, so that it is tried again.
        """
        rows = [(os.fsencode(url), version or None) for url, version in files]
        query = "SELECT url, version FROM files WHERE url BETWEEN ? AND ? ORDER BY url LIMIT ?"
        return rows == self._execute(query, (rows[0][0], rows[-1][0], len(rows) + 1)).fetchall()

    def folders(self) -> list[Folder]:
        """Those whose files were all on record when the last update ended."""
        if not self._execute("SELECT 1 FROM sqlite_master WHERE name = 'folders'").fetchone():
            return []
        rows = self._execute("SELECT prefix, version, size FROM folders")
        return [Folder(os.fsdecode(prefix), *rest) for prefix, *rest in rows]

    def record_folders(self, folders: Iterable[Folder]) -> None:
        retried = self._execute("SELECT url FROM files WHERE version = ''")
        due = {os.path.join(os.path.dirname(url), b"") for (url,) in retried}
        rows = [(os.fsencode(prefix), *rest) for prefix, *rest in folders]
        self._execute(_FOLDERS)
        query = "INSERT INTO folders VALUES (?, ?, ?)"
        self.database.executemany(query, [row for row in rows if row[0] not in due])

    def forget_folders(self) -> None:
        self._execute("DROP TABLE IF EXISTS folders")

    def urls_outside(self, spans: Iterable[tuple[str, str]]) -> Iterator[str]:
        """Those of all files, but for those from the first to the last URL of a span."""
        query, after = "SELECT url FROM files WHERE url > ?", b""
        rows: list[tuple[bytes]] = []
        for first, last in sorted((os.fsencode(a), os.fsencode(b)) for a, b in spans):
            rows += self._execute(f"{query} AND url < ?", (after, first))
            after = max(after, last)
        rest = self._execute(query, (after,))
        return (os.fsdecode(url) for (url,) in chain(rows, rest))

    def forget(self, url: str) -> None:
        row = self._execute("SELECT id FROM files WHERE url = ?", (os.fsencode(url),)).fetchone()
        if row:
            its = "frames WHERE member IN (SELECT id FROM members WHERE file = ?)"
            self._execute(
                f"UPDATE tracks SET changed = 1 WHERE id IN (SELECT track FROM {its})", row
            )
            self._execute(f"DELETE FROM {its}", row)
            self._execute("DELETE FROM members WHERE file = ?", row)
            self._execute("DELETE FROM files WHERE id = ?", row)

    def record(self, scan: ScannedFile) -> None:
        for listed, _ in scan.files:
            self.forget(listed.url)
        numbers = self._record_tracks(scan.metadata)
        for listed, scanned_members in scan.files:
            file = self._insert("files (url, version)", os.fsencode(listed.url), listed.version)
            for scanned in scanned_members:
                self._record_member(file, scanned, numbers)

    def move(self, number: int, track: Track, metadata: Metadata) -> None:
        """Hand all frames of the track `number` to another."""
        target = self._record_tracks({track: metadata})[track]
        self._execute("UPDATE frames SET track = ? WHERE track = ?", (target, number))
        self._execute("UPDATE tracks SET changed = 1 WHERE id = ?", (number,))

    def has_frames(self, track: int) -> bool:
        return bool(self._execute("SELECT 1 FROM frames WHERE track = ?", (track,)).fetchone())

    def _record_tracks(self, metadata: dict[Track, Metadata]) -> dict[Track, int]:
        numbers = {track: self._number_of(track) for track in metadata}
        for number in set(numbers.values()):
            if not self.has_frames(number):
                self.metadata.pop(number, None)  # its files are gone, and what they said with them
        for track, found in metadata.items():
            self.metadata.setdefault(numbers[track], found).absorb(found)
        rows = [(self.metadata[number].to_json(), number) for number in set(numbers.values())]
        self.database.executemany("UPDATE tracks SET metadata = ?, changed = 1 WHERE id = ?", rows)
        return numbers

    def _insert(self, table: str, *values: Any) -> int:
        marks = ", ".join("?" * len(values))
        return self._execute(f"INSERT INTO {table} VALUES ({marks})", values).lastrowid or 0

    def _record_member(self, file: int, scanned: ScannedMember, numbers: dict[Track, int]) -> None:
        _, name, place, sequential = scanned.member
        member = self._insert(
            "members (file, name, place, sequential, digest, reason)",
            *(file, os.fsencode(name), json.dumps(place), sequential),
            *(scanned.digest, _storable(scanned.reason)),
        )
        for frame in scanned.frames:
            self._insert(
                "frames (member, track, path, time, is_scan, companions, stamp, start)",
                *(member, numbers[frame.track], frame.path, frame.time, frame.is_scan),
                *(",".join(frame.companions), frame.stamp, frame.start),
            )

    def _number_of(self, track: Track) -> int:
        """Geometries that differ by an antenna's jitter or a producer's rounding are one track."""
        if track in self._numbers:
            return self._numbers[track]
        kin = self._kin[track.title]
        if number := next((number for number in kin if self.tracks[number].same_as(track)), 0):
            return number
        self._numbers[track] = number = self._insert("tracks (track)", track.to_json())
        self.tracks[number] = track
        kin.append(number)
        return number

    def changed_tracks(self, *, upgraded: bool = True) -> set[int]:
        """Those to lay out. `upgraded` ones have all their frames, laid out by an older rule."""
        query = "SELECT id FROM tracks WHERE changed BETWEEN 1 AND ?"
        return {number for (number,) in self._execute(query, (1 + upgraded,))}

    def frames(self, track: int) -> Iterator[tuple[int, int, int, int, int, int, str]]:
        """Row number, member, time, start, whether from a SCAN file, stamp and companions."""
        columns = "id, member, time, start, is_scan, stamp, companions"
        return self._execute(f"SELECT {columns} FROM frames WHERE track = ?", (track,))

    def settle(self, track: int, reasons: dict[int, str]) -> None:
        """The track is laid out, without the frames that have a reason."""
        self._execute("UPDATE frames SET reason = '' WHERE reason != '' AND track = ?", (track,))
        rows = [(_storable(reason), frame) for frame, reason in reasons.items()]
        self.database.executemany("UPDATE frames SET reason = ? WHERE id = ?", rows)
        self._execute("UPDATE tracks SET changed = 0 WHERE id = ?", (track,))

    def name_of(self, frame: int) -> str:
        return str(self._origin("frames.id = ?", frame).member)

    def origin(self, track: int, stamp: int) -> Origin:
        return self._origin("track = ? AND stamp = ? AND frames.reason = ''", track, stamp)

    def _origin(self, condition: str, *values: int) -> Origin:
        columns = "url, name, place, sequential, digest, path, frames.id"
        query = f"SELECT {columns} FROM {_JOINED} WHERE {condition}"
        url, name, place, sequential, *rest = self._execute(query, values).fetchone()
        member = Member(os.fsdecode(url), os.fsdecode(name), tuple(json.loads(place)), sequential)
        return Origin(member, *rest)

    def reject(self, frame: int, reason: str, retry: bool) -> None:
        """Drop a frame whose data proved unreadable. With `retry` its file is read next time."""
        query = f"SELECT member, track, file FROM {_JOINED} WHERE frames.id = ?"
        if row := self._execute(query, (frame,)).fetchone():
            member, track, file = row
            self._execute("DELETE FROM frames WHERE id = ?", (frame,))
            self._execute("UPDATE members SET reason = ? WHERE id = ?", (_storable(reason), member))
            self._execute("UPDATE tracks SET changed = 1 WHERE id = ?", (track,))
            if retry:
                self._execute("UPDATE files SET version = '' WHERE id = ?", (file,))
                self.forget_folders()

    def skipped(self) -> list[Skipped]:
        query = """
            SELECT url, name, min(why), EXISTS (
                SELECT 1 FROM frames WHERE member = members.id AND frames.reason = '')
            FROM (SELECT id AS which, reason AS why FROM members WHERE reason != ''
                  UNION SELECT member, reason FROM frames WHERE reason != '')
            JOIN members ON members.id = which JOIN files ON files.id = members.file
            GROUP BY which ORDER BY url, name"""
        return [
            Skipped(str(Member(os.fsdecode(url), os.fsdecode(name))), reason, bool(partly))
            for url, name, reason, partly in self._execute(query)
        ]

    def count_members(self) -> int:
        return self._execute("SELECT count(*) FROM members").fetchone()[0]

    def members_with(self, tracks: Sequence[int], stamps: np.ndarray) -> np.ndarray:
        """The numbers of the members that supply these tracks with these frames."""
        query = """
            SELECT member, stamp FROM frames
            WHERE reason = '' AND track IN (SELECT value FROM json_each(?))"""
        rows = np.fromiter(self._execute(query, (json.dumps(list(tracks)),)), "i8,i8")
        return np.unique(rows["f0"][np.isin(rows["f1"], stamps)])

    def member_name(self, member: int) -> str:
        query = "SELECT url, name FROM members JOIN files ON files.id = file WHERE members.id = ?"
        url, name = self._execute(query, (member,)).fetchone()
        return str(Member(os.fsdecode(url), os.fsdecode(name)))


def _storable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()
