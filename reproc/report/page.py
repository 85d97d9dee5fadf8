"""report.html: one file that needs no network and runs no script."""

import io
import json
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any
from urllib.parse import quote

import jinja2
from ruamel.yaml import YAML

from reproc.report.availability import availability_picture, percent
from reproc.report.colours import NODATA
from reproc.report.figures import pairs_text, styled
from reproc.report.model import Result
from reproc.report.sections import output_sections


def render_report(record: Mapping[str, Any], results: Sequence[Result]) -> str:
    """The page for a run's record, which is run.json. Drawing reads a few frames of each output."""
    with styled():
        availability = availability_picture([result for result in results if not result.use])
        sections = output_sections(results)
    page = _template().render(
        run=record, availability=availability, sections=sections, nodata=NODATA
    )
    # A file name that is not UTF-8 arrives with surrogates, which could not be written.
    return page.encode("utf-8", "backslashreplace").decode()


def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(
        link=lambda path: quote(path, errors="surrogateescape"),
        pairs=_pairs,
        percent=percent,
        yaml=_yaml,
        duration=_duration,
        thousands="{:,}".format,
    )
    return environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))


def _pairs(values: Mapping[str, Any] | None) -> str:
    return pairs_text({k: v for k, v in (values or {}).items() if v is not None}, ": ")


def _yaml(value: object) -> str:
    writer, text = YAML(typ="safe", pure=True), io.StringIO()
    writer.representer.sort_base_mapping_type_on_output = False
    writer.dump(json.loads(json.dumps(value, default=str)), text)
    return text.getvalue()


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
