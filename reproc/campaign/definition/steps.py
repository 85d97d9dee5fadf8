"""The keys of one entry under `steps`, checked against the step's function."""

import glob
import inspect
import pkgutil
from collections.abc import Collection, Mapping
from dataclasses import replace
from importlib import import_module
from inspect import Parameter
from typing import Any, NamedTuple

from reproc import steps, storage
from reproc.campaign.definition.checking import checked, unquoted
from reproc.campaign.definition.document import Document
from reproc.campaign.definition.yaml_text import KeyPath, folded
from reproc.errors import InputError, ParameterError, choose, suggest
from reproc.kinds.step import ReductionStep, Step, WholeStep
from reproc.own_steps.loading import is_user_step, load_user_step, registered_names

OWN_KEYS = ("use", "input", "on_error")  # of every step
ON_ERROR = ("stop", "skip")


class StepSettings(NamedTuple):
    use: str
    step: Step
    parameters: dict[str, Any]  # with the defaults; a key that takes data holds its name
    checked: object  # the same as the step's own type
    inputs: dict[str, list[str]]  # names by key, "input" first
    skips: bool = False  # a frame on which it fails is left out

    @property
    def revision(self) -> str:
        return self.step.revision_for(self.checked)


def built_in_names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(steps.__path__)]


def built_in(name: str) -> Step:
    return import_module(f"{steps.__name__}.{name}").STEP


def keywords_of(step: Step) -> dict[str, Parameter]:
    """The arguments after the data."""
    return dict(list(inspect.signature(step.function).parameters.items())[1:])


class StepReader:
    """Loads each user's function once, however often a sweep names it."""

    def __init__(self, document: Document, names: Collection[str]) -> None:
        """`names` are those of the campaign's inputs and steps, folded."""
        self._document, self._names = document, names
        self._loaded: dict[tuple[str, str], tuple[str, Step]] = {}

    def read(self, value: Any, path: KeyPath) -> StepSettings:
        document = self._document
        use, step = self._find(document.keyed(value, ["use"], path, others=True), path)
        keywords = keywords_of(step)
        named = {key: p for key, p in keywords.items() if p.kind != Parameter.VAR_KEYWORD}
        given = document.keyed(value, [*OWN_KEYS, *named], path, others=named != keywords)
        del given["use"]
        step = self._as_given(step, given)
        with document.blaming(path):
            skips = "on_error" not in named and _skips(step, given.pop("on_error", "stop"))
            inputs = _inputs(step, given)
            parameters = _parameters(step, named, given)
        for key in step.files:
            if parameters[key] is not None:
                parameters[key] = self._file(str(parameters[key]), (*path, key))
        with document.blaming(path):
            return StepSettings(use, step, parameters, step.read(parameters), inputs, skips)

    def _as_given(self, step: Step, given: Mapping[str, Any]) -> Step:
        """Settles the keys that may take data, or something else."""
        named = {key for key, value in given.items() if isinstance(value, str | int)}
        named = {key for key in named if folded(given[key]) in self._names}
        typed = tuple(key for key in step.names_or_values if isinstance(given.get(key), str))
        grids = tuple(key for key in step.names_or_files if key in named)
        files = tuple(key for key in step.names_or_files if key not in named)
        return replace(
            step, inputs=step.inputs + typed, grids=step.grids + grids, files=step.files + files
        )

    def _find(self, given: Mapping[str, Any], path: KeyPath) -> tuple[str, Step]:
        if not isinstance(given.get("use"), str):
            problem = f"must name the step. Choose from: {', '.join(built_in_names())}."
            raise self._document.error((*path, "use"), problem)
        key = given["use"].strip(), path[-1]
        if key not in self._loaded:
            with self._document.blaming((*path, "use")):
                self._loaded[key] = self._load(*key)
        return self._loaded[key]

    def _load(self, use: str, name: str) -> tuple[str, Step]:
        if (plain := folded(use).removeprefix("reproc.")) in built_in_names():
            return plain, built_in(plain)
        if is_user_step(use):
            return use, load_user_step(use, self._document.folder, name)
        hint = suggest(use, [*built_in_names(), *registered_names()])
        raise InputError(f"'{use}' is not a step. {hint}")

    def _file(self, typed: str, path: KeyPath) -> str:
        url = self._document.locate(typed, path)
        if not (storage.exists(url) or glob.has_magic(url)):
            raise self._document.error(path, f"{url} does not exist. Check the path.")
        return url


def _skips(step: Step, on_error: Any) -> bool:
    skips = choose("on_error", on_error, ON_ERROR) == "skip"
    if skips and isinstance(step, ReductionStep | WholeStep):
        raise ParameterError(
            "on_error", "this step gives no frames to skip. Put the key on the step before it."
        )
    return skips


def _inputs(step: Step, given: dict[str, Any]) -> dict[str, list[str]]:
    """Takes `input` out of `given`."""
    first = given.pop("input", None)
    if not first and first != 0:
        raise ParameterError("input", "is missing. Name an input or another step.")
    inputs = {"input": first if isinstance(first, list) else [first]}
    if inputs["input"][1:] and not step.several:
        raise ParameterError("input", "this step takes one input, not a list.")
    if step.several == "products" and len(set(map(folded, inputs["input"]))) < len(inputs["input"]):
        raise ParameterError("input", "names a product twice. Keep one.")
    for key in step.data_keys:
        is_description = key in step.grids and isinstance(given.get(key), dict)
        if given.get(key) is not None and not is_description:
            inputs[key] = [given[key]]
    for key, names in inputs.items():
        if any(isinstance(name, dict | list) for name in names):
            raise ParameterError(key, "must be the name of an input or of another step.")
    return {key: list(map(str, names)) for key, names in inputs.items()}


def _parameters(
    step: Step, named: Mapping[str, Parameter], given: Mapping[str, Any]
) -> dict[str, Any]:
    parameters = {key: parameter.default for key, parameter in named.items()}
    for key, value in given.items():
        is_typed = key in named and key not in step.data_keys + step.names_or_files
        if key in step.grids and isinstance(value, dict):
            value = {name: unquoted(item) for name, item in value.items()}
        parameters[key] = checked(key, value, named[key].annotation if is_typed else Any)
    needed = [key for key in step.data_keys if named[key].default is Parameter.empty]
    for key, value in parameters.items():
        if value is Parameter.empty or (value is None and key in needed):
            raise ParameterError(key, "is missing, and this step needs it. Add it.")
    return parameters
