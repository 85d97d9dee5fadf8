"""`reproc status`."""

import json
from typing import Annotated, Any

from typer import Argument, Option

from reproc.cli.summaries import show_cache, show_run


def command(
    folder: Annotated[str, Argument(metavar="DIR", help="A cache, or the folder of a run.")],
    as_json: Annotated[bool, Option("--json", help="Print everything as JSON.")] = False,
) -> None:
    """Show the series, gaps and skipped files of a cache, or the state of a run."""
    from reproc.upkeep.status import status_of

    found: dict[str, Any] = status_of(folder)
    if as_json:
        print(json.dumps(found, indent=1))
    elif "steps" in found:
        show_run(found, skipped=True)
    else:
        for cache in found.get("caches", [found]):
            show_cache(cache)
