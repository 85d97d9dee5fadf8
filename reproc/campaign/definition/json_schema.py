"""The JSON Schema of campaign files, with which editors complete and check them."""

import inspect
import json
from inspect import Parameter
from typing import Any

from pydantic import TypeAdapter

from reproc.campaign.definition.campaign import FORMATS
from reproc.campaign.definition.checking import SHARES
from reproc.campaign.definition.inputs import InputSettings
from reproc.campaign.definition.steps import ON_ERROR, built_in, built_in_names, keywords_of
from reproc.execution.settings import ClusterSettings
from reproc.kinds.step import ReductionStep, Step, WholeStep

_TEXT = {"type": "string"}
_SWEPT = {"type": "string", "pattern": r"^\$"}
_PERCENT = {"type": "string", "pattern": r"%$"}
_SOURCE = "what/source of the ODIM outputs, such as ORG:247. {source} stands for the data's own."


def schema_text() -> str:
    return json.dumps(_campaign(), indent=1, ensure_ascii=False) + "\n"


def _campaign() -> dict[str, Any]:
    cluster = ClusterSettings.model_json_schema()
    formats = {"enum": list(FORMATS)}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "reproc campaign",
        "$defs": cluster.pop("$defs"),
        **_closed(
            name={"type": ["string", "number"]},
            inputs=_named(InputSettings.model_json_schema()),
            period=_closed(start=_TEXT, end=_TEXT)
            | {"description": "(start, end]; UTC by default"},
            sweep=_named({"description": "The values that $name takes."}),
            steps=_named(_any_step()),
            outputs=_named({"anyOf": [{"type": "array", "items": formats}, formats]}),
            odim=_closed(source=_TEXT | {"description": _SOURCE}),
            undetect={"type": "number", "description": "The dBZ of no echo in NetCDF and GeoTIFF."},
            overlay={"type": ["string", "array"], "description": "Shapes for the report's maps."},
            batch=_TEXT | {"description": "The stretch of time in one graph, such as 1d."},
            cluster=cluster,
        ),
        "required": ["inputs"],
    }


def _closed(**properties: Any) -> dict[str, Any]:
    return {"type": "object", "properties": properties, "additionalProperties": False}


def _named(schema: dict[str, Any]) -> dict[str, Any]:
    return {"type": "object", "additionalProperties": schema}


def _any_step() -> dict[str, Any]:
    return {
        "type": "object",
        "properties": {"use": {"anyOf": [{"enum": built_in_names()}, _TEXT]}},
        "required": ["use", "input"],
        "allOf": [
            {"if": {"properties": {"use": {"const": name}}}, "then": _step(built_in(name))}
            for name in built_in_names()
        ],
    }


def _step(step: Step) -> dict[str, Any]:
    keywords = keywords_of(step)
    keys = {key: _key(step, parameter) for key, parameter in keywords.items()}
    keys |= (
        {}
        if isinstance(step, ReductionStep | WholeStep)
        else {"on_error": {"enum": list(ON_ERROR)}}
    )
    return {
        "description": (inspect.getdoc(step.function) or "").partition("\n")[0],
        **_closed(
            use=_TEXT, input={"type": ["string", "array"]} if step.several else _TEXT, **keys
        ),
        "required": [key for key, p in keywords.items() if p.default is Parameter.empty],
    }


def _key(step: Step, parameter: Parameter) -> dict[str, Any]:
    if parameter.name in step.data_keys + step.names_or_files:
        return {"type": ["string", "object"]} if parameter.name in step.grids else _TEXT
    own = TypeAdapter(parameter.annotation).json_schema()
    forms = [*own.get("anyOf", [own]), _SWEPT, *[_PERCENT] * (parameter.name in SHARES)]
    default = {} if parameter.default in (Parameter.empty, None) else {"default": parameter.default}
    return {"anyOf": forms, **default}
