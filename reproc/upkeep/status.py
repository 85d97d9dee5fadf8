"""What a folder holds, for `reproc status`, and freeing what it only keeps, for `clean`."""

from typing import Any

from reproc import storage
from reproc.campaign.results import state
from reproc.campaign.results.folder import CACHE_NAME, RECORD_NAME, is_run
from reproc.campaign.results.kept import Kept
from reproc.campaign.run.provenance import read_record
from reproc.errors import InputError
from reproc.stack.cache import caches_in, reading
from reproc.stack.summary import summarise


def status_of(folder: storage.Location) -> dict[str, Any]:
    """A run's record, a cache's summary, or under "caches" those of several."""
    url = storage.locate(folder)
    if is_run(url):
        if storage.exists(storage.join(url, RECORD_NAME)):
            with state.reading(url) as opened:
                return {**read_record(url), "out": url, "kept": Kept(opened).describe()}
        url = storage.join(url, CACHE_NAME)  # it has not got past indexing
    summaries = []
    for found in caches_in(url):
        with reading(found) as cache:
            summaries.append(summarise(cache))
    return {"caches": summaries} if summaries[1:] else summaries[0]


def free_kept(folder: storage.Location, *, dry_run: bool = False) -> list[dict[str, Any]]:
    """Free what a run's folder keeps of replaced results, and list it."""
    url = storage.locate(folder)
    if not is_run(url):
        raise InputError(f"{url} is not the folder of a run. Name the one that --out was given.")
    with state.reading(url) if dry_run else state.writing(url) as opened:
        kept = Kept(opened)
        freed = [one for one in kept.describe() if not one["unfinished"]]
        if not dry_run:
            kept.clean()
    return freed
