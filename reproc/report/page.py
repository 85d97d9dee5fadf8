"""report.html: one file that needs no network and runs no script."""

import io
import json
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from importlib.resources import files
from typing import Any
from urllib.parse import quote

import jinja2
from ruamel.yaml import YAML

from reproc.errors import InputError, warn
from reproc.report.availability import availability_picture, percent
from reproc.report.colours import NODATA
from reproc.report.figures import pairs_text, styled, value_text
from reproc.report.geography import showing
from reproc.report.sampling import Result
from reproc.report.sections import output_sections
from reproc.wording import removed_text


def render_report(
    record: Mapping[str, Any], results: Sequence[Result], overlay: Sequence[str] = ()
) -> str:
    """The page for a run's record, which is run.json. Drawing reads a few frames of each output."""
    with styled(), ExitStack() as stack:
        try:
            stack.enter_context(showing(overlay))
        except InputError as error:  # it must not cost a finished run its report
            warn(f"The report's maps have no overlay: {error}")
        availability = availability_picture([result for result in results if not result.use])
        sections = output_sections(results)
    order = {name: place for place, name in enumerate(record["campaign"].get("outputs", ()))}
    sections.sort(key=lambda section: order.get(section.name, 0))
    page = _template().render(
        run=record,
        steps=_steps(record["steps"]),
        availability=availability,
        sections=sections,
        nodata=NODATA,
    )
    # A file name that is not UTF-8 arrives with surrogates, which could not be written.
    return page.encode("utf-8", "backslashreplace").decode()


def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(
        link=lambda path: quote(path, errors="surrogateescape"),
        percent=percent,
        yaml=_yaml,
        duration=_duration,
        thousands="{:,}".format,
    )
    return environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))


def _steps(steps: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """One row for all the combinations of a step."""
    by_name: dict[str, list[Mapping[str, Any]]] = {}
    for step in steps:
        by_name.setdefault(step["name"], []).append(step)
    return [
        {
            **same[0],
            "combinations": len(same),
            "parameters": _values_text([{**s["sweep"], **s["parameters"]} for s in same]),
            "computed": sum(step["computed"] for step in same),
            "reused": sum(step["reused"] for step in same),
            "removed": removed_text(same),
            "outputs": list(dict.fromkeys(path for step in same for path in step["outputs"])),
        }
        for same in by_name.values()
    ]


def _values_text(combinations: Sequence[Mapping[str, Any]]) -> str:
    """As "factor: 2 | 4, accept: 1", without the keys that are not set."""
    values: dict[str, dict[str, None]] = {}
    for combination in combinations:
        for key, value in combination.items():
            if value is not None and value != []:
                values.setdefault(key, {})[value_text(value)] = None
    return pairs_text({key: " | ".join(texts) for key, texts in values.items()}, ": ")


def _yaml(value: object) -> str:
    writer, text = YAML(typ="safe", pure=True), io.StringIO()
    writer.representer.sort_base_mapping_type_on_output = False
    writer.dump(json.loads(json.dumps(value, default=str)), text)
    return text.getvalue()


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
