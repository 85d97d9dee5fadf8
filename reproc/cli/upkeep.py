"""`reproc status`, `check` and `clean`."""

import json
from typing import Annotated, Any

from typer import Argument, Option

from reproc.cli.progress import long_work
from reproc.cli.summaries import kept_lines, show_cache, show_run
from reproc.cli.terminal import say
from reproc.errors import ReprocError
from reproc.wording import count, size_text


def status(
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


_MOST_SHOWN = 200


def check(
    folder: Annotated[str, Argument(metavar="DIR", help="A cache, or the folder of a run.")],
    mark: Annotated[
        bool, Option("--mark", help="Have the next run write the damaged files again.")
    ] = False,
) -> None:
    """Verify every checksum of a cache or a run."""
    with long_work() as progress:
        from reproc.upkeep.check import Check

        (checker := Check(mark, progress)).folder(folder)
    for url, fault in list(checker.faults.items())[:_MOST_SHOWN]:
        say(f"{url} {fault}")
    if not checker.faults:
        say(f"{count(checker.files, 'file')} checked, and all are sound.")
        return
    found = f"{count(checker.files, 'file')} checked, {len(checker.faults):,} damaged."
    if not mark:
        raise ReprocError(f"{found} Run this with --mark, and then the command that made them.")
    say(f"{found} They are marked: the command that made them now writes them again.")


def clean(
    folder: Annotated[str, Argument(metavar="DIR", help="The folder of a run.")],
    dry_run: Annotated[bool, Option("--dry-run", help="Show what would be freed.")] = False,
) -> None:
    """Free the results that later runs have replaced. Outputs and caches stay."""
    from reproc.upkeep.status import free_kept

    freed = free_kept(folder, dry_run=dry_run)
    for line in kept_lines(freed):
        say(line)
    total = size_text(sum(one["bytes"] for one in freed))
    say(f"{'This would free' if dry_run else 'Freed'} {total}." if freed else "Nothing is kept.")
