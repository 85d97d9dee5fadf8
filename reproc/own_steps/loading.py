"""Turn what `use:` says about a user's own function into a step."""

import inspect
import pkgutil
import re
from collections.abc import Callable
from dataclasses import fields
from importlib.metadata import entry_points
from inspect import Parameter
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from reproc import steps
from reproc.errors import InputError, suggest
from reproc.kinds.step import FrameStep
from reproc.own_steps.applying import OwnStepKeys, map_frames
from reproc.own_steps.code import (
    InstalledCode,
    ShippedCode,
    UserCode,
    describe_failure,
    function_of,
)
from reproc.own_steps.sources import gather_sources, read_source
from reproc.storage import locate

ENTRY_POINT_GROUP = "reproc.steps"

_OPTIONS = {field.name: field for field in fields(OwnStepKeys)}
_RESERVED = ("use", "input", *_OPTIONS)
_FORMS = "Write file.py:function or package.module:function."


def registered_names() -> list[str]:
    """The steps that installed packages offer. None can replace a built-in step."""
    built_in = {module.name for module in pkgutil.iter_modules(steps.__path__)}
    return sorted(entry_points(group=ENTRY_POINT_GROUP).names - built_in)


def is_user_step(use: str) -> bool:
    return any(mark in use for mark in ":./") or use in registered_names()


def load_user_step(use: str, folder: str, name: str) -> FrameStep[OwnStepKeys]:
    """The step `name` of a campaign in `folder`. This runs the top level of the user's module."""
    try:
        code, function = _load(_find_code(use.strip(), folder))
        signature = _step_signature(function)
    except InputError as error:
        raise InputError(f"Step '{name}' cannot use {use}: {error}") from None

    def step(data: Any, /, **keywords: Any) -> Any:
        own = {key: value for key, value in keywords.items() if key not in _OPTIONS}
        options = OwnStepKeys(**{key: keywords[key] for key in keywords.keys() - own.keys()})
        return map_frames(data, name, code, own, options)

    step.__name__, step.__doc__ = code.attribute, inspect.getdoc(function)
    step.__annotations__ = {key: p.annotation for key, p in signature.parameters.items()}
    step.__signature__ = signature  # type: ignore[attr-defined]
    arrays = tuple(key for key in signature.parameters if _takes_arrays(function, key))
    return FrameStep(
        step, OwnStepKeys, names_or_values=arrays, takes_summaries=True, revision=code.revision
    )


def _takes_arrays(function: Callable[..., Any], key: str) -> bool:
    """Such an argument may name an input or a step, and then gets its map for each frame."""
    annotation = getattr(inspect.unwrap(function), "__annotations__", {}).get(key)
    return bool(re.search(r"(?i)\bndarray\b", str(annotation)))


def _find_code(use: str, folder: str) -> UserCode:
    if use in registered_names():
        point = entry_points(group=ENTRY_POINT_GROUP)[use]
        if not point.attr:
            raise InputError(f"its entry point '{point.value}' names no function after a colon.")
        return InstalledCode(point.module, point.attr)
    where, _, attribute = (part.strip() for part in use.removesuffix("()").rpartition(":"))
    if not where or not attribute:
        raise InputError(f"it names no function after a colon. {_FORMS}")
    try:
        if where.lower().endswith(".py") or "/" in where:
            return _file_code(Path(locate(where, folder)), attribute)
        if not all(where.split(".")):
            raise InputError(f"'{where}' is not the name of a module. {_FORMS}")
        sources = gather_sources(Path(folder), where)
    except OSError as error:
        raise InputError(f"{error.filename} cannot be read ({error.strerror}).") from None
    if where in sources:
        return ShippedCode(sources, where, attribute)
    return InstalledCode(where, attribute)


def _file_code(path: Path, attribute: str) -> ShippedCode:
    if not path.is_file():
        beside = suggest(path.name, sorted(file.name for file in path.parent.glob("*.py")))
        raise InputError(f"there is no Python file {path}. {beside}")
    module = path.stem.replace(".", "_")
    return ShippedCode(gather_sources(path.parent, module, read_source(path)), module, attribute)


def _load(code: UserCode) -> tuple[UserCode, Callable[..., Any]]:
    try:
        module = code.load_module()
    except (Exception, SystemExit) as error:
        missing = isinstance(error, ModuleNotFoundError)
        remedy = "Install it, or put it beside the campaign." if missing else "Mend the code."
        raise InputError(f"{describe_failure(error, code)}. {remedy}") from None
    try:
        function = function_of(code)
    except AttributeError:
        held = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        where = getattr(module, "__file__", code.module)
        raise InputError(
            f"{where} has no function '{code.attribute}'. {suggest(code.attribute, held)}"
        ) from None
    if not callable(function):
        raise InputError(f"'{code.attribute}' is a {type(function).__name__}, not a function.")
    code = code.pinned() if isinstance(code, InstalledCode) else code
    return code, function_of(code)


def _step_signature(function: Callable[..., Any]) -> inspect.Signature:
    """The input, then the user's arguments and ours as keywords."""
    own = _keywords(function)
    ours = [
        Parameter(key, Parameter.KEYWORD_ONLY, default=field.default, annotation=field.type)
        for key, field in _OPTIONS.items()
    ]
    data = Parameter("input", Parameter.POSITIONAL_ONLY, annotation=Any)
    return inspect.Signature(sorted([data, *own, *ours], key=lambda parameter: parameter.kind))


def _keywords(function: Callable[..., Any]) -> list[Parameter]:
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # compiled functions may not tell
        return [Parameter("keywords", Parameter.VAR_KEYWORD, annotation=Any)]
    if not parameters or parameters[0].kind >= Parameter.KEYWORD_ONLY:
        raise InputError("the function must take the frame as its first, positional argument.")
    keywords = []
    for parameter in parameters[1:]:
        if _is_key(parameter):
            kind = max(parameter.kind, Parameter.KEYWORD_ONLY)
            annotation = _checkable(parameter.annotation, function)
            keywords.append(parameter.replace(kind=kind, annotation=annotation))
    return keywords


def _is_key(parameter: Parameter) -> bool:
    if parameter.kind == Parameter.POSITIONAL_ONLY and parameter.default is Parameter.empty:
        raise InputError(f"its argument '{parameter.name}' must be one that a keyword can set.")
    if parameter.kind in (Parameter.POSITIONAL_ONLY, Parameter.VAR_POSITIONAL):
        return False
    if parameter.name in _RESERVED:
        raise InputError(
            f"its argument '{parameter.name}' has the name of a key that every step of your own "
            f"has ({', '.join(_RESERVED)}). Rename the argument."
        )
    return True


def _checkable(annotation: Any, function: Callable[..., Any]) -> Any:
    """The annotation if values from YAML can be checked against it, else Any."""
    if annotation is Parameter.empty:
        return Any
    try:
        if isinstance(annotation, str):
            annotation = eval(annotation, getattr(inspect.unwrap(function), "__globals__", {}))
        TypeAdapter(annotation).json_schema()
    except Exception:  # an annotation may be any expression
        return Any
    return annotation
