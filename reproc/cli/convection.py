"""`reproc convection`."""

import os
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from reproc.cli.options import Source, assignments, check_output
from reproc.cli.terminal import say
from reproc.errors import InputError, UnusableFileError

if TYPE_CHECKING:
    import xarray as xr


def _field(what: str) -> Any:
    return Option(metavar="FILE[:NAME]", help=f"{what}: ODIM, CF NetCDF or zarr.")


def _age(of: str) -> Any:
    return Option(metavar="DURATION", help=f"How much older than the radar {of} may be.")


def command(
    files: Annotated[
        list[str],
        Argument(metavar="PVOL | MAX VIL ETOP", help="A volume, or the images in any order."),
    ],
    output: Annotated[str, Option("--output", "-o", metavar="OUT.h5", help="The file to write.")],
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="NAME=VALUE",
            help="Set a parameter; repeat for more. With their defaults: ThresholdConv=25, "
            "ThresholdAreaConv=4, ConvRadius=11, CodeC=2, CodeS=1; and TERM_weightC and "
            "TERM_weightS for the terms MaxPar, EtopPar, MaxDiff, VilDiff, CloudType, Lightning, "
            "CAPE, TotalTotals and OvershootingTops.",
        ),
    ] = None,
    grid: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUE",
            help="The grid for a volume: projection, pixel_size, extent=W,S,E,N, centre=LON,LAT "
            "or size. Repeat for more. By default 1 km, around the radar.",
        ),
    ] = None,
    cloud_type: Annotated[str | None, _field("NWC SAF cloud type")] = None,
    overshooting_tops: Annotated[str | None, _field("Overshooting tops")] = None,
    lightning: Annotated[str | None, _field("Counts of cloud-to-ground strikes")] = None,
    cape: Annotated[str | None, _field("CAPE in J/kg")] = None,
    total_totals: Annotated[str | None, _field("The Total Totals index")] = None,
    satellite_max_age: Annotated[str, _age("satellite fields")] = "30min",
    lightning_max_age: Annotated[str, _age("lightning counts")] = "10min",
    model_max_age: Annotated[str, _age("CAPE and Total Totals")] = "3h",
    source: Source = None,
) -> None:
    """Tell convective from stratiform echo (CONVECTION)."""
    from reproc.formats.odim_xarray.writing import write_one
    from reproc.steps.classify_convection import AUXILIARY, classify_convection

    fields = cloud_type, overshooting_tops, lightning, cape, total_totals
    others = {key: _path_and_name(one) for key, one in zip(AUXILIARY, fields, strict=True) if one}
    check_output(output, [*files, *(path for path, _ in others.values())], source)
    parameters: dict[str, Any] = _parameters(settings) | {
        "grid": _grid(grid),
        "satellite_max_age": satellite_max_age,
        "lightning_max_age": lightning_max_age,
        "model_max_age": model_max_age,
    }
    data, images = _radar_inputs(files)
    parameters |= images | {key: _open_field(*place) for key, place in others.items()}
    result = classify_convection(data, **parameters).compute(scheduler="sync")
    (written,) = write_one(result, output, source=source)
    classes = result["CLASS"]
    code = classes.flag_values[classes.flag_meanings.split().index("convective")]
    echo, convective = int((classes > 0).sum()), int((classes == code).sum())
    share = f", {convective / echo:.1%} of them convective" if echo else ""
    say(f"Wrote {written}: {echo:,} pixels with echo{share}.")


def _parameters(settings: list[str] | None) -> dict[str, Any]:
    from reproc.formats.radvol.xml_file import parse_number
    from reproc.steps.classify_convection import NAMES

    typed = assignments("--set", settings, NAMES)
    return {name: parse_number(name, text) for name, text in typed.items()}


def _grid(typed: list[str] | None) -> dict[str, Any] | None:
    from reproc.formats.radvol.xml_file import parse_number
    from reproc.gridding.map_grid import KEYS

    grid: dict[str, Any] = assignments("--grid", typed, KEYS)
    for key in grid.keys() - {"projection"}:
        numbers = [parse_number(key, part) for part in grid[key].strip("[]").split(",")]
        grid[key] = numbers if len(numbers) > 1 else numbers[0]
    return grid or None


def _radar_inputs(files: list[str]) -> tuple[Any, dict[str, Any]]:
    """The volume or MAX, and the images that come separately."""
    from reproc import open_odim
    from reproc.conventions.timeline import nominal_times
    from reproc.quantities import REFLECTIVITIES
    from reproc.times import format_instant

    opened: list[Any] = [open_odim(file) for file in files]
    if len(opened) == 1 and "x" not in opened[0].dims:
        return opened[0], {}
    if polar := [file for file, data in zip(files, opened, strict=True) if "x" not in data.dims]:
        raise InputError(f"{polar[0]} is a volume. Give it alone, or else the three images.")
    times = [nominal_times(data)[0] for data in opened]
    if len(set(times)) > 1:
        stamps = ", ".join(f"{f} {format_instant(t)}" for f, t in zip(files, times, strict=True))
        raise InputError(f"The images differ in time: {stamps}. Give three of one time.")
    images = {}
    for key, quantities in (("max", REFLECTIVITIES), ("vil", ("VIL",)), ("etop", ("HGHT",))):
        matches = [data for data in opened if any(name in data for name in quantities)]
        if len(matches) != 1:
            raise InputError(
                f"{len(matches) or 'None'} of the files ({', '.join(files)}) hold {quantities[0]}, "
                f"the {key.upper()} image. Give one volume, or one each of MAX, VIL and ETOP."
            )
        images[key] = matches[0]
    return images.pop("max"), images


def _path_and_name(typed: str) -> tuple[str, str | None]:
    path, _, name = typed.rpartition(":")
    whole = not path or "/" in name or "." in name or os.path.exists(typed)
    return (typed, None) if whole else (path, name)


def _open_field(path: str, name: str | None) -> "xr.Dataset":
    from reproc.formats.datasets.opening import open_dataset
    from reproc.formats.odim_xarray.opening import open_odim

    try:
        return open_odim(path, quantity=name)  # type: ignore[return-value]
    except UnusableFileError as as_odim:
        try:
            return open_dataset(path, quantity=name)
        except InputError as as_cf:
            reason = str(as_cf).replace("with `quantity`", "as FILE:NAME")
            damaged = os.path.isfile(path) and "Convert it" not in as_odim.reason
            raise InputError(f"{reason} As ODIM, {as_odim.reason}" if damaged else reason) from None
