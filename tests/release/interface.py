"""What programs can rely on, as plain data: names, defaults, flags and campaign keys."""

import inspect
import json
from pathlib import Path

import typer

import reproc
from reproc.cli.main import app

SCHEMA = Path(reproc.__file__).parents[1] / "campaigns/campaign.schema.json"


def interface():
    return {"python": _python(), "commands": _commands(), "campaign": _campaign_keys()}


def _python():
    found = {}
    for name in reproc.__all__:
        value = getattr(reproc, name)
        if inspect.isclass(value):
            found[name] = {"bases": [base.__name__ for base in value.__mro__[1:]]}
        elif callable(value):
            parameters = inspect.signature(value).parameters.values()
            found[name] = {"arguments": {p.name: _argument(n, p) for n, p in enumerate(parameters)}}
        else:
            found[name] = {}
    return found


def _argument(position, parameter):
    return {
        "position": position if parameter.kind < parameter.KEYWORD_ONLY else None,
        "by_name": parameter.kind != parameter.POSITIONAL_ONLY,
        "default": None if parameter.default is parameter.empty else repr(parameter.default),
    }


def _commands():
    group = typer.main.get_command(app)
    return {
        name: {
            flag: {"required": own.required, "default": repr(own.default)}
            for own in command.params
            for flag in (*own.opts, *own.secondary_opts)
        }
        for name, command in {"": group, **group.commands}.items()
    }


def _campaign_keys():
    schema = json.loads(SCHEMA.read_text("utf-8"))
    return sorted(set(_keys(schema, "", schema["$defs"])))


def _keys(schema, path, definitions):
    """Each key as a dotted path, with each of its choices. A step's keys stand under its name."""
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    if "if" in schema:
        use = schema["if"]["properties"]["use"].get("const", "own")
        yield from _keys(schema["then"], f"{path}({use})", definitions)
    yield from (f"{path}={choice}" for choice in schema.get("enum", ()))
    for key, own in schema.get("properties", {}).items():
        yield f"{path}.{key}".lstrip(".")
        if isinstance(own, dict):
            yield from _keys(own, f"{path}.{key}".lstrip("."), definitions)
    if isinstance(schema.get("additionalProperties"), dict):
        yield from _keys(schema["additionalProperties"], f"{path}.*", definitions)
    items = [schema["items"]] if isinstance(schema.get("items"), dict) else []
    for own in (*schema.get("anyOf", ()), *schema.get("allOf", ()), *items):
        yield from _keys(own, path, definitions)
