"""`index`: the catalogue and the stack of an archive, built in parallel."""

import glob
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from reproc import storage
from reproc.archive.containers import Member
from reproc.archive.headers import Headers
from reproc.archive.listing import covering
from reproc.archive.losses import vet_unread, vetted
from reproc.archive.updating import find_changes, record_changes
from reproc.errors import DamagedError, InputError, warn
from reproc.execution.settings import ClusterSettings
from reproc.execution.workers import Workers
from reproc.progress import Mapper, Progress
from reproc.stack.building import build
from reproc.stack.cache import Cache, is_cache, reading, updating
from reproc.stack.jobs import Scope
from reproc.stack.summary import summarise
from reproc.stack.writing import Outcome, ShardJob


def index(
    archive: storage.Location | Sequence[storage.Location],
    *,
    cache: storage.Location,
    quantity: str | Sequence[str] | None = None,
    quality: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    strict: bool = False,
    accept_loss: bool = False,
) -> dict[str, Any]:
    """Catalogue the ODIM files of folders, globs or URLs, and stack their frames in `cache`.

    Run again, it reads only new or changed files. `quantity` limits what is stacked, and
    `quality=False` leaves QIND out. The work goes to `workers` new processes, to `scheduler`, or
    else to the current dask client or this process's threads. Skipped files give one warning, or
    with `strict` an error. If a folder or many files are absent, it stops unless `accept_loss` is
    given. Returns what `reproc status --json` prints.
    """
    settings = ClusterSettings().overridden(workers, scheduler) if workers or scheduler else None
    summary = index_archive(archive, cache, quantity, quality, settings, Progress(), accept_loss)
    report_repairs(summary)
    report_skipped(summary["skipped"], strict, f"reproc status {summary['cache']}")
    return summary


def index_archive(
    archive: storage.Location | Sequence[storage.Location],
    cache: storage.Location,
    quantity: str | Sequence[str] | None,
    quality: bool,
    settings: ClusterSettings | None,
    progress: Progress,
    accept_loss: bool = False,
) -> dict[str, Any]:
    named = [archive] if isinstance(archive, str | os.PathLike) else archive
    archives, url = [storage.locate(one) for one in named], storage.locate(cache)
    for one in archives:
        require_archive(one, [url], [url])
    with updating(url) as opened, Workers(settings, archives, [url], progress) as cluster:
        catalogue, mapper = opened.catalogue, cluster.map
        with Headers(mapper, progress) as headers:
            changes = find_changes(catalogue, archives, only=False)
            changes = vetted(catalogue, changes, headers, accept_loss)
            record_changes(catalogue, changes, headers.of(changes.unread))
        scope = _scope(opened, quantity, quality)
        Stacking(mapper, progress, accept_loss).build(opened, scope, archives)
        return {**summarise(opened), "read": len(changes.unread), "removed": len(changes.gone)}


class Stacking:
    """Builds stacks, and stops if files that the catalogue has just seen cannot be read now."""

    def __init__(self, mapper: Mapper, progress: Progress, accept_loss: bool) -> None:
        self._mapper, self._progress, self._accept_loss = mapper, progress, accept_loss
        self.has_worked = False

    def build(self, cache: Cache, scope: Scope, archives: Sequence[str]) -> None:
        is_own = covering(archives)

        def watched(function: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[Any]:
            """The catalogue learns of rejections only after the last task."""
            self.has_worked = True
            unread: dict[Member, str] = {}
            for jobs, outcomes in self._mapper(function, tasks):
                unread |= {m: why for m, why in _unavailable(jobs, outcomes) if is_own(m.url)}
                yield jobs, outcomes
            vet_unread(unread, self._accept_loss)

        build(cache, scope, watched, self._progress)


def _unavailable(
    jobs: Sequence[ShardJob], outcomes: Sequence[Outcome]
) -> Iterator[tuple[Member, str]]:
    for job, outcome in zip(jobs, outcomes, strict=True):
        reasons = {one.frame: one.reason for one in outcome.rejections if one.retry}
        yield from ((o.member, reasons[o.frame]) for o in job.reads.values() if o.frame in reasons)


def require_archive(archive: str, written: Sequence[str], caches: Sequence[str]) -> None:
    """Refuse before anything is written. One that a cache has on record is lost, not mistyped."""
    if archive in written:
        raise InputError(f"{archive} is the archive itself. Choose another folder to write to.")
    if glob.has_magic(archive) or storage.is_remote(archive) or os.path.exists(archive):
        return
    for url in filter(is_cache, caches):
        with suppress(DamagedError), reading(url) as cache:
            if archive in cache.catalogue.archives():
                return
    raise InputError(
        f"The archive {archive} does not exist. Check the path, and that it is mounted."
    )


def report_repairs(summary: dict[str, Any]) -> None:
    for series in summary["series"]:
        for repair in series["repairs"]:
            warn(f"{series['title']}: {repair}")


def report_skipped(skipped: Sequence[dict[str, Any]], strict: bool, listing: str) -> None:
    if not skipped:
        return
    first = f"{skipped[0]['file']}: {skipped[0]['reason']}"
    count = "1 file was" if len(skipped) == 1 else f"{len(skipped)} files were"
    message = f"{count} skipped, wholly or in part (see `{listing}`). The first is {first}"
    if strict:
        raise InputError(message)
    warn(message)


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
