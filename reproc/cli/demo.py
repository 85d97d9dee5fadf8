"""`reproc demo`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument

from reproc.cli.options import Scheduler, Workers
from reproc.cli.progress import long_work
from reproc.cli.summaries import show_run
from reproc.cli.terminal import say


def command(
    folder: Annotated[
        Path, Argument(metavar="[DIR]", help="Where to put the archive and the results.")
    ] = Path("reproc-demo"),
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Write a small synthetic archive and run a campaign on it. Needs no data or network."""
    from reproc.demo.warm_up import compiling_meanwhile

    say("The demo's data are synthetic: no radar observed them.")
    folder = folder.expanduser()
    with long_work() as progress, compiling_meanwhile():
        from reproc.campaign.run.runner import Options, run_campaign
        from reproc.demo.archive import CAMPAIGN, OUT, prepare

        prepare(folder, progress)
        options = Options(folder / OUT, workers=workers, scheduler=scheduler)
        record = run_campaign(folder / CAMPAIGN, options, progress)
    show_run(record)
    again = shlex.join(["reproc", "run", str(folder / CAMPAIGN), "--out", str(folder / OUT)])
    say(f"Open the report in a browser. Then edit the campaign, and run: {again}")
