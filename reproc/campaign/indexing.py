"""`index`: the catalogue and the stack of an archive, built in parallel."""

import glob
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import dask
from dask.system import CPU_COUNT

from reproc import storage
from reproc.archive.updating import apply_changes, find_changes
from reproc.campaign.workforce import Workforce
from reproc.errors import InputError, warn
from reproc.execution.batches import on_threads
from reproc.execution.settings import ClusterSettings
from reproc.progress import Mapper, Progress
from reproc.stack.building import build
from reproc.stack.cache import Cache, updating
from reproc.stack.jobs import Scope
from reproc.stack.summary import summarise


def index(
    archive: storage.Location | Sequence[storage.Location],
    *,
    cache: storage.Location,
    quantity: str | Sequence[str] | None = None,
    quality: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    strict: bool = False,
) -> dict[str, Any]:
    """Catalogue the ODIM files of folders, globs or URLs, and stack their frames in `cache`.

    Run again, it reads only new or changed files. `quantity` limits what is stacked, and
    `quality=False` leaves QIND out. The work goes to `workers` new processes, to `scheduler`, or
    else to the current dask client or this process's threads. Skipped files give one warning, or
    with `strict` an error. Returns what `reproc status --json` prints.
    """
    settings = ClusterSettings().overridden(workers, scheduler) if workers or scheduler else None
    summary = index_archive(archive, cache, quantity, quality, settings, Progress())
    report_skipped(summary["skipped"], strict, f"reproc status {summary['cache']}")
    return summary


def index_archive(
    archive: storage.Location | Sequence[storage.Location],
    cache: storage.Location,
    quantity: str | Sequence[str] | None,
    quality: bool,
    settings: ClusterSettings | None,
    progress: Progress,
) -> dict[str, Any]:
    named = [archive] if isinstance(archive, str | os.PathLike) else archive
    archives, url = [storage.locate(one) for one in named], storage.locate(cache)
    for one in archives:
        require_archive(one, url)
    with updating(url) as opened, _mapper(settings, archives, url, progress) as mapper:
        changes = find_changes(opened.catalogue, archives, only=False)
        apply_changes(opened.catalogue, changes, mapper, progress)
        build(opened, _scope(opened, quantity, quality), mapper, progress)
        return {**summarise(opened), "read": len(changes.unread), "removed": len(changes.gone)}


def require_archive(archive: str, written: str) -> None:
    """Refuse before anything is written."""
    if archive == written:
        raise InputError(f"{written} is the archive itself. Choose another folder to write to.")
    if not (glob.has_magic(archive) or storage.is_remote(archive) or os.path.exists(archive)):
        raise InputError(
            f"The archive {archive} does not exist. Check the path, and that it is mounted."
        )


def report_skipped(skipped: Sequence[dict[str, Any]], strict: bool, listing: str) -> None:
    if not skipped:
        return
    first = f"{skipped[0]['file']}: {skipped[0]['reason']}"
    count = "1 file was" if len(skipped) == 1 else f"{len(skipped)} files were"
    message = f"{count} skipped, wholly or in part (see `{listing}`). The first is {first}"
    if strict:
        raise InputError(message)
    warn(message)


@contextmanager
def _mapper(
    settings: ClusterSettings | None, archives: list[str], cache: str, progress: Progress
) -> Iterator[Mapper]:
    with Workforce(settings, archives, [cache], progress) as workforce:
        if settings or workforce.borrows_client:
            yield workforce.map
        else:
            with on_threads(dask.config.get("num_workers", None) or CPU_COUNT) as mapper:
                yield mapper


def _scope(cache: Cache, quantity: str | Sequence[str] | None, quality: bool) -> Scope:
    tracks = cache.catalogue.tracks
    held = {track.quantity for track in tracks.values()}
    asked = {
        name.upper() for name in ([quantity] if isinstance(quantity, str) else quantity or held)
    }
    if held and (lacking := asked - {name.upper() for name in held}):
        raise InputError(
            f"The archive holds no {', '.join(sorted(lacking))}. "
            f"It holds {', '.join(sorted(held))}."
        )

    def scope(track: int, variable: str) -> tuple[float, float] | None:
        own = tracks[track].quantity
        needed = own.upper() in asked and (quality or variable == own or variable != "QIND")
        return (float("-inf"), float("inf")) if needed else None

    return scope
