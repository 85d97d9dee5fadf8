"""`clean`: freeing what a run keeps of replaced results."""

from typing import Any

from reproc import storage
from reproc.campaign.results import state
from reproc.campaign.results.folder import is_run
from reproc.campaign.results.kept import Kept
from reproc.errors import InputError


def clean(folder: storage.Location, *, dry_run: bool = False) -> list[dict[str, Any]]:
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
