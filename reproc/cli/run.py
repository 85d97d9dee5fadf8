"""`reproc run`."""

from typing import Annotated, Any

from typer import Argument, Option

from reproc.cli.options import AcceptLoss, Profile, Scheduler, Strict, Workers
from reproc.cli.progress import long_work
from reproc.cli.summaries import show_run
from reproc.errors import InputError


def command(
    campaign: Annotated[str, Argument(metavar="CAMPAIGN.yaml", help="The campaign file.")],
    out: Annotated[
        str | None, Option(metavar="DIR", help="The folder of the results; by default out/NAME.")
    ] = None,
    changes: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Change a key: inputs.radar.archive=PATH."),
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show what would be computed and why. Writes nothing.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    profile: Profile = None,
    strict: Strict = False,
    accept_loss: AcceptLoss = False,
) -> None:
    """Run a campaign. Computes only what is missing or out of date."""
    with long_work() as progress:
        from reproc.campaign.run.runner import Options, run_campaign

        changed = dict(map(_change, changes or ()))
        options = Options(out, changed, dry_run, workers, scheduler, profile, strict, accept_loss)
        record = run_campaign(campaign, options, progress)
    show_run(record)


def _change(typed: str) -> tuple[str, Any]:
    from reproc.campaign.definition.document import typed_value

    key, equals, text = typed.partition("=")
    try:
        if not equals:
            raise InputError("there is no value. Write KEY=VALUE.")
        return key, typed_value(text)
    except InputError as error:
        raise InputError(f"--set {typed}: {error}") from None
