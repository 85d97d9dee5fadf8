"""`reproc init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from reproc.cli.terminal import say

SCHEMA_NAME = "campaign.schema.json"


def command(
    folder: Annotated[Path, Argument(metavar="[DIR]", help="Where to put them.")] = Path("."),
) -> None:
    """Write the example campaigns, the cluster profiles and the schema for editors."""
    from reproc.campaign.definition.json_schema import schema_text

    files = {folder / "campaigns" / SCHEMA_NAME: (schema_text().encode(), False)}
    for part in ("campaigns", "cluster"):
        for source in sorted(_examples(part).iterdir()):
            files.setdefault(
                folder / part / source.name, (source.read_bytes(), source.suffix == ".sh")
            )
    for path, (content, is_script) in files.items():
        if path.exists():
            say(f"Kept {path}, which exists.")
            continue
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(0o777 if is_script else 0o666)
        path.write_bytes(content)
        say(f"Wrote {path}")
    example = folder / "campaigns" / "hourly-accumulation.yaml"
    say(f"Next: reproc run {example} --set inputs.radar.archive=YOUR_FOLDER")


def _examples(part: str) -> Path:
    """A wheel carries them inside the package, and a checkout beside it."""
    package = Path(__file__).parents[1]
    packaged = package / "examples" / part
    return packaged if packaged.is_dir() else package.parent / part
