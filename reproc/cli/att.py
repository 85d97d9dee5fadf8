"""`reproc att`."""

from typing import Annotated

from typer import Argument, Option

from reproc.cli.options import Source, assignments, check_output
from reproc.cli.terminal import say
from reproc.errors import InputError


def command(
    file: Annotated[str, Argument(metavar="FILE", help="A PVOL or SCAN with DBZH or TH.")],
    output: Annotated[str, Option("--output", "-o", metavar="OUT.h5", help="The file to write.")],
    params: Annotated[
        str | None, Option(metavar="RADVOL.xml", help="Parameters by radar, as RAVE reads them.")
    ] = None,
    wavelength: Annotated[
        float | None, Option(metavar="CM", help="Overrides the file's own wavelength.")
    ] = None,
    quality_only: Annotated[
        bool, Option("--quality-only", help="Write the quality field and leave the data alone.")
    ] = False,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="NAME=VALUE",
            help="Set a parameter; repeat for more. With their defaults: ATT_a and ATT_b (by "
            "band), ATT_ZRa=200, ATT_ZRb=1.6, ATT_Refl=4, ATT_Last=1, ATT_Sum=5, ATT_QI1=1, "
            "ATT_QI0=5, ATT_QIUn=0.9, ATT_QCOn=1, ATT_QIOn=1.",
        ),
    ] = None,
    source: Source = None,
) -> None:
    """Correct one volume for attenuation in rain (RADVOL-QC ATT)."""
    from reproc.odim import guard

    guard.start_meanwhile()
    from reproc.formats.radvol.correction import correct_file
    from reproc.formats.radvol.settings import check
    from reproc.formats.radvol.xml_file import NAMES

    given = assignments("--set", settings, NAMES.values())
    if quality_only and given.setdefault("ATT_QCOn", "0") != "0":
        raise InputError("--quality-only means ATT_QCOn=0. Give one or the other.")
    check_output(output, [file, *([params] if params else [])], source)
    done = correct_file(file, output, check(params, wavelength, **given), source)
    sweeps = f"{done.sweeps} sweep{'s' * (done.sweeps != 1)}"
    say(f"Wrote {output}: {sweeps}, {done.changed_gates:,} gates raised.")
