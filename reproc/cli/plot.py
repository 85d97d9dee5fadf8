"""`reproc plot`."""

from typing import Annotated

from typer import Argument, Option

from reproc.cli.options import check_output
from reproc.cli.terminal import say
from reproc.errors import InputError, ParameterError


def command(
    data: Annotated[
        str, Argument(metavar="SOURCE", help="An ODIM file, a cache, or a zarr or NetCDF result.")
    ],
    output: Annotated[str, Option("--output", "-o", metavar="FILE", help="PNG, SVG, PDF or GIF.")],
    quantity: Annotated[str | None, Option(metavar="NAME", help="The variable to draw.")] = None,
    time: Annotated[str | None, Option(metavar="T", help="By default a wet frame.")] = None,
    start: Annotated[str | None, Option(metavar="T", help="The first frame of a GIF.")] = None,
    end: Annotated[str | None, Option(metavar="T", help="The last frame of a GIF.")] = None,
    elevation: Annotated[float | None, Option(metavar="DEG", help="By default the lowest.")] = None,
    source: Annotated[str | None, Option(metavar="NAME", help="A radar of the cache.")] = None,
    select: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="One group, such as year=2024.")
    ] = None,
    bbox: Annotated[str | None, Option(metavar="W,S,E,N", help="The part to draw.")] = None,
    overlay: Annotated[
        list[str] | None, Option(metavar="FILE", help="Your own lines or points; repeat for more.")
    ] = None,
    title: Annotated[str | None, Option(metavar="TEXT", help="By default the time.")] = None,
    fps: Annotated[float, Option(metavar="N", help="Frames a second, of a GIF.")] = 4,
) -> None:
    """Draw a map of a file, a cache or a result, or animate it."""
    from reproc.checks import number
    from reproc.report.plotting import plot

    check_output(output, [data], None)
    if wrong := [text for text in select or () if "=" not in text]:
        raise InputError(f"--select {wrong[0]}: there is no value. Write NAME=VALUE.")
    try:
        plot(
            data,
            output,
            quantity=quantity,
            time=time,
            start=start,
            end=end,
            elevation=elevation,
            source=source,
            select={
                name.strip(): own.strip()
                for name, _, own in (t.partition("=") for t in select or ())
            },
            bbox=[number("bbox", part) for part in bbox.split(",")] if bbox else None,
            overlay=overlay,
            title=title,
            fps=fps,
        )
    except ParameterError as error:
        raise InputError(f"--{error}") from None
    say(f"Wrote {output}.")
