"""`reproc check`."""

from typing import Annotated

from typer import Argument, Option

from reproc.cli.progress import long_work
from reproc.cli.terminal import say
from reproc.errors import ReprocError
from reproc.wording import count

_MOST_SHOWN = 200


def command(
    folder: Annotated[str, Argument(metavar="DIR", help="A cache, or the folder of a run.")],
    mark: Annotated[
        bool, Option("--mark", help="Have the next run write the damaged files again.")
    ] = False,
) -> None:
    """Verify every checksum of a cache or a run."""
    with long_work() as progress:
        from reproc.upkeep.check import Check

        (check := Check(mark, progress)).folder(folder)
    for url, fault in list(check.faults.items())[:_MOST_SHOWN]:
        say(f"{url} {fault}")
    if not check.faults:
        say(f"{count(check.files, 'file')} checked, and all are sound.")
        return
    found = f"{count(check.files, 'file')} checked, {len(check.faults):,} damaged."
    if not mark:
        raise ReprocError(f"{found} Run this with --mark, and then the command that made them.")
    say(f"{found} They are marked: the command that made them now writes them again.")
