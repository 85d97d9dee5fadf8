"""What runs have replaced, dropped or left unfinished. It is kept, so that going back is free."""

import json
import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from reproc import storage
from reproc.campaign.plan.nodes import Node
from reproc.campaign.results.folder import (
    KEPT,
    PARTS,
    UNKNOWN_LENGTH,
    RunFolder,
    is_hidden,
    new_path,
)
from reproc.campaign.results.moves import Moves, moving
from reproc.store.inventory import sizes_in
from reproc.times import format_instant

# A version goes when this many later runs have each set aside one that is at least as long.
RIVALS = 3
MOST_RUNS = 12  # whose versions of one result are kept, whatever their lengths; the longest stay


class Version(NamedTuple):
    """A row of the table `kept`. `home` is the output or the result that it was, or was to be."""

    path: str
    home: str
    since: float  # the start of the run that set it aside
    spacing: int
    length: int  # the seconds of the longest record that was ever made in this way
    frames: int | None  # None if the tables of stores and ODIM files tell
    parts: str  # JSON: the stamps of a reduction's states
    is_draft: bool  # work of a run that has not ended


class Live(NamedTuple):
    signature: str
    spacing: int
    length: int
    frames: int
    parts: str


class Kept:
    """Methods that write expect the caller to hold a transaction, unless they say otherwise."""

    def __init__(self, folder: RunFolder) -> None:
        self._folder, self._execute, self._now = folder, folder.execute, time.time()

    def paths_of(self, home: str) -> list[str]:
        query = "SELECT path FROM kept WHERE home = ? ORDER BY since DESC"
        return [path for (path,) in self._execute(query, (home,))]

    def live(self, home: str) -> Live | None:
        query = f"SELECT {', '.join(Live._fields)} FROM versions WHERE home = ? AND is_live"
        row = self._execute(query, (home,)).fetchone()
        return row and Live(*row)

    def set_live(self, home: str, node: Node, parts: Collection[str] = ()) -> None:
        self._execute("UPDATE versions SET is_live = 0, parts = '[]' WHERE home = ?", (home,))
        self._execute(
            "INSERT INTO versions VALUES (?, ?, ?, ?, ?, ?, 1) ON CONFLICT DO UPDATE SET "
            "length = max(length, excluded.length), spacing = excluded.spacing, "
            "frames = excluded.frames, parts = excluded.parts, is_live = 1",
            (home, node.signature, node.spacing, _length(node), node.times.size, _json(parts)),
        )

    def add_draft(self, path: str, home: str, node: Node, parts: Collection[str] = ()) -> None:
        frames = node.times.size if parts else None
        self._add(path, home, node.spacing, _length(node), frames, _json(parts), True)

    def set_aside(self, path: str, home: str, *, whole: bool = False) -> None:
        """`path` now has what `home` held: some of its frames, or all of it as one `whole`."""
        live = self.live(home) or Live("", 1, UNKNOWN_LENGTH, 1, "[]")
        frames = live.frames if whole else None
        self._add(path, home, live.spacing, live.length, frames, live.parts, False)

    def _add(self, path: str, home: str, *rest: Any) -> None:
        query = "INSERT OR REPLACE INTO kept VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
        self._execute(query, (path, home, self._now, *rest))

    def settle(self, homes: set[str]) -> None:
        """After a complete run that made `homes`. It makes its own transactions."""
        folder = self._folder
        with moving(folder) as moves:
            self._execute("UPDATE kept SET is_draft = 0")
            self._set_aside_unnamed(homes)
            sizes = self._frames()
            held = [one for one in sizes if sizes[one]]
            gone = (sizes.keys() - held) | set(_pushed_out(held, sizes, homes))
            self._delete(gone, moves)
            for path in filter(is_hidden, folder.inventory.condemned()):
                moves.delete(path)

    def clean(self) -> None:
        """Delete all but the work of a run that has not ended. It makes its own transactions."""
        with moving(self._folder) as moves:
            self._delete([one for one in self._versions() if not one.is_draft], moves)

    def describe(self) -> list[dict[str, Any]]:
        live, described = self._live_parts(), []
        folders = dict(self._execute("SELECT stamp, folder FROM parts WHERE bytes").fetchall())
        for one, frames in self._frames().items():
            own = [folders[stamp] for stamp in (folders.keys() & json.loads(one.parts)) - live]
            size = sum(sum(sizes_in(self._folder.at(p)).values()) for p in (one.path, *own))
            since = format_instant(int(one.since))
            told = {"result": title_of(one.home), "since": since, "frames": frames, "bytes": size}
            described += [{**told, "unfinished": bool(one.is_draft)}] * bool(frames)
        return described

    def _versions(self) -> list[Version]:
        return [Version(*row) for row in self._execute("SELECT * FROM kept ORDER BY since, home")]

    def _live_parts(self) -> set[str]:
        return _parts(self._execute("SELECT parts FROM versions WHERE is_live"))

    def _frames(self) -> dict[Version, int]:
        """How many frames each holds that the results do not."""
        spare = {stamp for (stamp,) in self._execute("SELECT stamp FROM parts")}
        spare -= self._live_parts()
        return {one: self._count(one, spare) for one in self._versions()}

    def _count(self, one: Version, spare_parts: set[str]) -> int:
        if parts := json.loads(one.parts):
            return -(-(one.frames or 0) * len(spare_parts.intersection(parts)) // len(parts))
        if one.frames is not None:
            return one.frames
        query = "SELECT stamps FROM shards JOIN stores ON store = id WHERE path = ?"
        blobs = b"".join(blob for (blob,) in self._execute(query, (one.path,)))
        files = self._execute("SELECT count(*) FROM odim_files WHERE folder = ?", (one.path,))
        return int(np.count_nonzero(np.frombuffer(blobs, "<u8"))) + files.fetchone()[0]

    def _set_aside_unnamed(self, homes: set[str]) -> None:
        """Results that only reproc could see, of steps that the campaign no longer has."""
        known = homes | {one.path for one in self._versions()}
        for path in filter(is_hidden, self._folder.owned() - known):
            self.set_aside(path, path)
        query = "SELECT home FROM versions WHERE is_live AND parts != '[]'"
        for home in {home for (home,) in self._execute(query)} - homes:
            self.set_aside(new_path(), home, whole=True)
            self._execute("DELETE FROM versions WHERE home = ?", (home,))

    def _delete(self, versions: Iterable[Version], moves: Moves) -> None:
        for one in versions:
            self._folder.disown(one.path)
            moves.delete(one.path)
        wanted = self._live_parts() | _parts(self._execute("SELECT parts FROM kept"))
        rows = self._execute("SELECT stamp FROM parts").fetchall()
        spent = [row for row in rows if row[0] not in wanted]
        self._folder.executemany("DELETE FROM parts WHERE stamp = ?", spent)
        for path in self._strays():
            moves.delete(path)

    def _strays(self) -> list[str]:
        """What no record names: spent states, and what late tasks and killed runs wrote."""
        query = "SELECT path FROM kept UNION SELECT folder FROM parts"
        known = {path for (path,) in self._execute(query)} | self._folder.owned()
        found = []
        for top in KEPT, PARTS:
            system, url = storage.filesystem(self._folder.url), self._folder.at(top)
            listed = system.ls(url, detail=False) if system.isdir(url) else []
            found += [f"{top}/{name.rstrip('/').rpartition('/')[2]}" for name in listed]
        return [path for path in found if path not in known]


def summary_home(name: str) -> str:
    return f"{PARTS}:{name}"


def title_of(home: str) -> str:
    if home.startswith(f"{PARTS}:"):
        return f"the states of {home.partition(':')[2]}"
    if is_hidden(home):
        return home.rpartition("/")[2].rpartition("-")[0]
    return home or "states of earlier runs"


def _pushed_out(
    versions: Sequence[Version], frames: dict[Version, int], homes: set[str]
) -> Iterable[Version]:
    """Versions of results that the campaign no longer has compete as one."""
    groups = defaultdict(list)
    for one in versions:
        groups[one.home if one.home in homes else ""].append(one)
    for group in groups.values():
        size = {one: (one.length, frames[one] * one.spacing) for one in group}
        staying = {one for one in group if len(_rivals(one, size)) < RIVALS}
        longest_first = sorted(staying, key=lambda one: (size[one], one.since), reverse=True)
        runs = list(dict.fromkeys(one.since for one in longest_first))[:MOST_RUNS]
        yield from (one for one in group if one not in staying or one.since not in runs)


def _rivals(version: Version, size: dict[Version, tuple[int, int]]) -> set[float]:
    """The later runs that set aside as much, of a record as long."""
    length, held = size[version]
    return {
        other.since
        for other, (its_length, its_share) in size.items()
        if other.since > version.since and its_length >= length and its_share >= held
    }


def _length(node: Node) -> int:
    return int(node.times[-1] - node.times[0]) + node.spacing


def _json(parts: Collection[str]) -> str:
    return json.dumps(sorted(parts))


def _parts(rows: Iterable[tuple[str]]) -> set[str]:
    return {stamp for (text,) in rows for stamp in json.loads(text)}
