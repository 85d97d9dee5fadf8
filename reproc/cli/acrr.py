"""`reproc acrr`."""

import re
from typing import Annotated

from typer import Argument, Option

from reproc.cli.options import Source, Strict, check_output
from reproc.cli.terminal import say
from reproc.errors import InputError, ParameterError, choose, warn


def command(
    files: Annotated[
        list[str], Argument(metavar="FILE...", help="Images or composites, or folders of them.")
    ],
    date: Annotated[str, Option(metavar="YYYYMMDD", help="The date at the window's end.")],
    time: Annotated[str, Option(metavar="HHMMSS", help="The time at the window's end, UTC.")],
    hours: Annotated[float, Option(metavar="H", help="The window's length.")],
    images_per_hour: Annotated[float, Option(metavar="N", help="How many there should be.")],
    output: Annotated[str, Option("--output", "-o", metavar="OUT.h5", help="The file to write.")],
    accept: Annotated[
        str, Option(metavar="P", help="The share that must be valid. RAVE's is 1 − P.")
    ] = "0.95",
    zr_a: Annotated[float, Option(metavar="A", help="Z = A · R^B.")] = 200.0,
    zr_b: Annotated[float, Option(metavar="B")] = 1.6,
    closed: Annotated[
        str, Option(metavar="right|left|both", help="Which ends count. RAVE takes both.")
    ] = "right",
    distance: Annotated[
        str, Option(metavar="mean|max", help="The rule for the distance field.")
    ] = "mean",
    fill_gaps: Annotated[bool, Option(help="Scale what was seen up to the whole window.")] = True,
    quantity: Annotated[
        str | None, Option(metavar="NAME", help="By default DBZH, TH, RATE or ACRR, in that order.")
    ] = None,
    strict: Strict = False,
    source: Source = None,
) -> None:
    """Accumulate rain over one window (ACRR)."""
    from reproc import storage
    from reproc.campaign.definition.checking import checked
    from reproc.cli.acrr_sum import single_sum
    from reproc.formats.odim_xarray.writing import write_one
    from reproc.periods.windows import Windows
    from reproc.steps.accumulate import Parameters

    check_output(output, files, source)
    try:
        share, end = checked("accept", accept, float), _end(date, time)
        length, cadence = _length_and_cadence(hours, images_per_hour)
        closed = choose("closed", closed, ("right", "left", "both"))
        windows = Windows(length, offset=end % length, closed=closed)
        parameters = Parameters(windows, share, fill_gaps, zr_a, zr_b, distance, quantity, None)
    except ParameterError as error:
        raise InputError(f"--{error.key.replace('_', '-')}: {error.problem}") from None
    result = single_sum([storage.locate(file) for file in files], end, cadence, parameters, strict)
    (written,) = write_one(result, output, source=source)
    images = f"{result['image_count'].item()} of {result['expected_count'].item()} images"
    valid = int(result["ACRR"].count())
    if not valid:
        warn(f"Every pixel is nodata: the window has {images}, and --accept is {accept}.")
    say(f"Wrote {written}: {images}, {valid:,} valid pixels.")


def _end(date: str, time: str) -> int:
    from reproc.times import DAY, HOUR, MINUTE, parse_instant

    clock = time.strip().replace(":", "")
    if not re.fullmatch(r"([01]\d|2[0-3])[0-5]\d([0-5]\d)?|2400(00)?", clock):
        raise ParameterError("time", f"'{time}' is no time. Write HHMMSS, such as 020000.")
    digits = re.fullmatch(r"(\d{4})[-/.]?(\d\d)[-/.]?(\d\d)", date.strip())
    day = parse_instant("".join(digits.groups()) if digits else date, "date")
    if day % DAY:
        raise ParameterError("date", f"'{date}' holds a time. Give that with --time.")
    return day + int(clock[:2]) * HOUR + int(clock[2:4]) * MINUTE + int(clock[4:] or 0)


def _length_and_cadence(hours: float, images_per_hour: float) -> tuple[int, int]:
    for key, value in (("hours", hours), ("images_per_hour", images_per_hour)):
        if not 0 < value < 1e5:
            raise ParameterError(key, f"must be above 0 and under 100,000, not {value:g}.")
    images = round(hours * images_per_hour)
    # To the whole image, since a third of an hour is typed as 0.333.
    cadence = round(3600 / images_per_hour)
    if not (images and cadence) or abs(images * cadence - hours * 3600) > 15:
        raise ParameterError(
            "hours",
            f"{hours:g} h is no whole number of images at {images_per_hour:g} an hour. "
            "Correct one of the two.",
        )
    return images * cadence, cadence
