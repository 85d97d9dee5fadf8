"""What `reproc status` tells of a folder."""

from typing import Any

from reproc import storage
from reproc.campaign.results import state
from reproc.campaign.results.folder import CACHE_NAME, RECORD_NAME, is_run
from reproc.campaign.results.kept import Kept
from reproc.campaign.run.provenance import read_record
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
