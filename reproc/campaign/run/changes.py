"""Saying beforehand what a run will replace or drop, and the disk that this needs."""

import os
import shutil
from collections.abc import Sequence
from typing import Any

from reproc import storage
from reproc.campaign.results.kept import title_of
from reproc.campaign.results.work import Change
from reproc.errors import warn
from reproc.wording import count, size_text, some

_MOST_NAMED = 6


def announce(changes: Sequence[Change], out: str) -> dict[str, Any]:
    """Warns of what a user may not have meant, and gives the part of run.json."""
    if dropping := [f"{c.dropped:,} of {title_of(c.path)}" for c in changes if c.dropped]:
        warn(
            f"Stored frames lie outside this run's period, and leave the results: "
            f"{some(dropping, _MOST_NAMED)}. They are kept, for when the period holds them again."
        )
    needed, free = sum(change.bytes for change in changes), _free(out)
    if free is not None and needed > free:
        warn(
            f"The new results need about {size_text(needed)} beside the old ones, and {out} has "
            f"{size_text(free)} free. `reproc clean {out}` frees what earlier runs have replaced."
        )
    return {
        "changes": [
            {"result": title_of(path), "replaced": replaced, "dropped": dropped, "bytes": size}
            for path, replaced, dropped, size in changes
        ],
        "disk": {"needed": needed, "free": free},
    }


def in_words(record: dict[str, Any]) -> list[str]:
    if not (changes := record.get("changes")):
        return []
    lines = [f"{one['result']}: {_fate(one)}" for one in changes[:_MOST_NAMED]]
    lines += [f"and {count(len(changes) - _MOST_NAMED, 'more result')}"] * bool(
        changes[_MOST_NAMED:]
    )
    needed, free = record["disk"]["needed"], record["disk"]["free"]
    room = "" if free is None else f", and {size_text(free)} is free"
    return [*lines, f"The old versions are kept. The new need about {size_text(needed)}{room}."]


def _fate(change: dict[str, Any]) -> str:
    kinds = [kind for kind in ("replaced", "dropped") if change[kind]]
    return ", ".join(f"{count(change[kind], 'frame')} will be {kind}" for kind in kinds)


def _free(out: str) -> int | None:
    return None if storage.is_remote(out) or not os.path.isdir(out) else shutil.disk_usage(out).free
