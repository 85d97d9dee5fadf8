"""Bringing the catalogue up to date with the archive."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import ior

from reproc import storage
from reproc.archive.aliases import join_aliases
from reproc.archive.catalogue import Catalogue
from reproc.archive.listing import Listed, fixed_prefix, versions_in
from reproc.archive.scanning import scan_files
from reproc.progress import Mapper, Progress

_FILES_PER_JOB = 200
_BYTES_PER_JOB = 200_000_000


@dataclass(frozen=True)
class Changes:
    archives: list[str]
    unread: list[Listed]  # new or changed
    gone: list[str]


def find_changes(catalogue: Catalogue, archives: Sequence[str], *, only: bool) -> Changes:
    """Compare without opening a file. With `only`, files of other archives count as gone."""
    listed = reduce(ior, map(versions_in, archives), dict[str, str]())
    prefixes = tuple(
        prefix if (prefix := fixed_prefix(archive)) != archive else f"{archive.rstrip('/')}/"
        for archive in archives
    )
    gone = []
    for url, version in catalogue.versions():
        if (now := listed.pop(url, None)) is None:
            if only or (f"{url}/".startswith(prefixes) and not storage.exists(url)):
                gone.append(url)
        elif not version or now != version:
            listed[url] = now
    unread = [Listed(*pair) for pair in sorted(listed.items())]
    return Changes([*archives, *([] if only else catalogue.archives())], unread, gone)


def apply_changes(
    catalogue: Catalogue, changes: Changes, mapper: Mapper, progress: Progress
) -> None:
    with catalogue.database.transaction():
        catalogue.set_archives(changes.archives)
        for url in changes.gone:
            catalogue.forget(url)
    if changes.unread:
        _read_headers(catalogue, changes.unread, mapper, progress)
    with catalogue.database.transaction():
        join_aliases(catalogue)


def _read_headers(
    catalogue: Catalogue, files: Sequence[Listed], mapper: Mapper, progress: Progress
) -> None:
    progress.begin("reading headers", len(files))
    # Recorded in listing order, so that which of two near-equal grids names a track is not luck.
    waiting, turn = {}, 0
    for job, scan in mapper(scan_files, _jobs(files)):
        waiting[job[0].url] = scan
        while turn < len(files) and (due := waiting.pop(files[turn].url, None)):
            with catalogue.database.transaction():
                catalogue.record(due)
            turn += len(due.files)
            progress.advance(len(due.files))


def _jobs(files: Sequence[Listed]) -> Iterator[list[Listed]]:
    most = min(_FILES_PER_JOB, max(4, len(files) // 16))
    job: list[Listed] = []
    size = 0
    for listed in files:
        job.append(listed)
        size += int(listed.version.partition(":")[0] or 0)
        if len(job) >= most or size >= _BYTES_PER_JOB:
            yield job
            job, size = [], 0
    if job:
        yield job
