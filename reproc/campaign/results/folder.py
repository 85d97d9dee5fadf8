"""The folder of a run, and the record of what reproc has written there.

Tasks write only to drafts, whose names no other run uses, so a task that outlives its run harms
nothing. The client alone moves files into place. An output's path is put on record before it is
written, so whatever is not on record belongs to someone else.
"""

import json
from collections.abc import Iterable
from uuid import uuid4

from reproc import database, storage
from reproc.archive.listing import RUN_STATE_NAME
from reproc.campaign.plan.stamps import digest
from reproc.errors import InputError
from reproc.store import inventory

RECORD_NAME, REPORT_NAME, CACHE_NAME = "run.json", "report.html", "cache"
STATE, STATE_COPY = f"{RUN_STATE_NAME}/state.sqlite", f"{RUN_STATE_NAME}/state-copy.sqlite"
STORES, PARTS, KEPT = (f"{RUN_STATE_NAME}/{name}" for name in ("stores", "parts", "kept"))
UNKNOWN_LENGTH = 1 << 62  # seconds; format 1 did not note how long a record was

_FORMAT_1 = """
CREATE TABLE stores (
    id INTEGER PRIMARY KEY AUTOINCREMENT, path TEXT UNIQUE, signature TEXT, recipe TEXT,
    layout TEXT, published TEXT DEFAULT '', moving_from TEXT);
CREATE TABLE shards (store INTEGER, number INTEGER, stamps BLOB, columns TEXT,
    PRIMARY KEY (store, number));
CREATE TABLE summaries (name TEXT PRIMARY KEY, recipe TEXT, span INTEGER);
CREATE TABLE parts (stamp TEXT PRIMARY KEY, description TEXT, bytes INTEGER);
CREATE TABLE exports (path TEXT PRIMARY KEY, stamp TEXT);
CREATE TABLE odim_files (folder TEXT, time INTEGER, path TEXT, stamp TEXT,
    PRIMARY KEY (folder, time));
"""
_FORMAT_2 = f"""
{inventory.SCHEMA};
CREATE TABLE moves (stage INTEGER, source TEXT, target TEXT);
INSERT INTO moves SELECT 1, moving_from, path FROM stores WHERE moving_from IS NOT NULL;
UPDATE stores SET moving_from = NULL;
ALTER TABLE parts ADD COLUMN folder TEXT;
UPDATE parts SET folder = '{PARTS}/' || stamp WHERE bytes;
CREATE TABLE versions (home TEXT, signature TEXT, spacing INTEGER, length INTEGER, frames INTEGER,
    parts TEXT, is_live INTEGER, PRIMARY KEY (home, signature));
CREATE TABLE kept (path TEXT PRIMARY KEY, home TEXT, since REAL, spacing INTEGER, length INTEGER,
    frames INTEGER, parts TEXT, is_draft INTEGER);
INSERT INTO kept SELECT '{KEPT}/format-1', '', strftime('%s', 'now'), 1, {UNKNOWN_LENGTH}, count(*),
    json_group_array(stamp), 0 FROM parts GROUP BY 1
"""
SCHEMA = (_FORMAT_1, _FORMAT_2)


class RunFolder:
    """Paths on record are relative, so the folder can be moved."""

    def __init__(self, url: str, opened: database.Database) -> None:
        self.url = url
        self.execute, self.executemany = opened.execute, opened.executemany
        self.transaction = opened.transaction
        self.inventory = inventory.Inventory(url, opened)

    def at(self, path: str) -> str:
        return storage.join(self.url, path)

    def owned(self) -> set[str]:
        query = "SELECT path FROM exports UNION SELECT path FROM stores"
        return {path for (path,) in self.execute(query)}

    def signatures(self) -> set[str]:
        recipes = self.execute("SELECT recipe FROM summaries").fetchall()
        stored = {signature for (signature,) in self.execute("SELECT signature FROM stores")}
        return stored | {digest(json.loads(recipe)) for (recipe,) in recipes}

    def refuse_foreign(self, paths: list[str]) -> None:
        for path in sorted(set(paths) - self.owned()):
            refuse_existing(self.at(path))

    def claim(self, paths: Iterable[str]) -> None:
        rows = [(path,) for path in paths]
        self.executemany("INSERT OR IGNORE INTO exports VALUES (?, '')", rows)
        self.executemany("DELETE FROM kept WHERE path = ?", rows)

    def exported(self, path: str) -> str:
        """The stamp of what a file holds; empty if unknown."""
        row = self.execute("SELECT stamp FROM exports WHERE path = ?", (path,)).fetchone()
        return row[0] if row else ""

    def set_exported(self, path: str, stamp: str) -> None:
        self.execute("INSERT OR REPLACE INTO exports VALUES (?, ?)", (path, stamp))

    def disown(self, path: str) -> None:
        own = "SELECT id FROM stores WHERE path = ?"
        self.execute(f"DELETE FROM shards WHERE store IN ({own})", (path,))
        for table in "stores", "exports", "kept":
            self.execute(f"DELETE FROM {table} WHERE path = ?", (path,))
        self.execute("DELETE FROM odim_files WHERE folder = ?", (path,))
        self.inventory.forget(path)


def new_path(suffix: str = "") -> str:
    """For a draft, or for what a run sets aside."""
    return f"{KEPT}/{uuid4().hex[:16]}{suffix}"


def is_hidden(path: str) -> bool:
    return path.startswith(f"{RUN_STATE_NAME}/")


def is_run(url: str) -> bool:
    return any(storage.exists(storage.join(url, name)) for name in (STATE, STATE_COPY))


def refuse_existing(url: str) -> None:
    if inventory.sizes_in(url):
        raise InputError(
            f"{url} exists, and this folder has no record that reproc wrote it. "
            "Move it away, or choose another --out."
        )
