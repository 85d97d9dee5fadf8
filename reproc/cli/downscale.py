"""`reproc downscale`."""

from typing import Annotated

from typer import Argument, Option

from reproc.cli.options import Source, check_output
from reproc.cli.terminal import say
from reproc.errors import InputError, ParameterError


def command(
    file: Annotated[str, Argument(metavar="FILE", help="An IMAGE or COMP with RATE or ACRR.")],
    factor: Annotated[int, Option(metavar="F", help="Split each pixel into F × F.")],
    output: Annotated[str, Option("--output", "-o", metavar="OUT.h5", help="The file to write.")],
    method: Annotated[
        str,
        Option(
            metavar="M",
            help="dynamic (the cascade; F is a power of two), spline, linear or decomposition.",
        ),
    ] = "dynamic",
    quantity: Annotated[
        str | None, Option(metavar="NAME", help="RATE or ACRR, if the file has both.")
    ] = None,
    source: Source = None,
) -> None:
    """Put one field of rain on a finer grid (DOWNSCALE)."""
    from reproc import downscale, open_odim
    from reproc.formats.odim_xarray.writing import write_one
    from reproc.odim.limits import MAX_ARRAY_VALUES

    check_output(output, [file], source)
    data = open_odim(file, quantity=quantity)
    try:
        fine = downscale(data, factor=factor, method=method)  # type: ignore[arg-type]
    except ParameterError as error:
        raise InputError(f"--{error}") from None
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    size = f"{fine.sizes['x']:,} × {fine.sizes['y']:,} pixels"
    if fine.sizes["x"] * fine.sizes["y"] > MAX_ARRAY_VALUES:
        raise InputError(
            f"{file}: {size} are too many for one ODIM file. Use a smaller --factor, "
            "or a campaign with a bbox or with zarr output."
        )
    (written,) = write_one(fine.compute(scheduler="threads"), output, source=source)
    say(f"Wrote {written}: {size}.")
