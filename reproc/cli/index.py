"""`reproc index`."""

from typing import Annotated

from typer import Argument, Option

from reproc.cli.options import AcceptLoss, Profile, Scheduler, Strict, Workers
from reproc.cli.progress import long_work
from reproc.cli.summaries import count, show_cache
from reproc.cli.terminal import say


def command(
    archives: Annotated[
        list[str], Argument(metavar="ARCHIVE...", help="Folders, files, globs or s3:// URLs.")
    ],
    cache: Annotated[str, Option(metavar="DIR", help="The folder of catalogue and stack.")],
    quantity: Annotated[
        list[str] | None, Option(metavar="NAME", help="Stack only this quantity; repeat for more.")
    ] = None,
    quality: Annotated[bool, Option(help="Stack QIND too. Accumulation does not use it.")] = True,
    workers: Workers = None,
    scheduler: Scheduler = None,
    profile: Profile = None,
    strict: Strict = False,
    accept_loss: AcceptLoss = False,
) -> None:
    """Catalogue ODIM files and stack their frames. Reads only new or changed files."""
    with long_work() as progress:
        from reproc.campaign.definition.campaign import read_profile
        from reproc.execution.settings import ClusterSettings
        from reproc.stack.indexing import index_archive, report_repairs, report_skipped

        settings = read_profile(profile) if profile else ClusterSettings()
        settings = settings.overridden(workers, scheduler)
        summary = index_archive(
            archives, cache, quantity or None, quality, settings, progress, accept_loss
        )
    show_cache(summary, brief=True)
    say(f"{count(summary['read'], 'file')} read, {summary['removed']:,} gone.")
    report_repairs(summary)
    report_skipped(summary["skipped"], strict, f"reproc status {cache}")
