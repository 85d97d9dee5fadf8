"""`reproc clean`."""

from typing import Annotated

from typer import Argument, Option

from reproc.cli.summaries import kept_lines
from reproc.cli.terminal import say
from reproc.wording import size_text


def command(
    folder: Annotated[str, Argument(metavar="DIR", help="The folder of a run.")],
    dry_run: Annotated[bool, Option("--dry-run", help="Show what would be freed.")] = False,
) -> None:
    """Free the results that later runs have replaced. Outputs and caches stay."""
    from reproc.upkeep.clean import clean

    freed = clean(folder, dry_run=dry_run)
    for line in kept_lines(freed):
        say(line)
    total = size_text(sum(one["bytes"] for one in freed))
    say(f"{'This would free' if dry_run else 'Freed'} {total}." if freed else "Nothing is kept.")
