"""CONVECTION's parameters: their defaults, their limits and how they are recorded."""

import math
from collections.abc import Mapping
from numbers import Real

from reproc.algorithms.convection import RADAR_TERMS, Rules
from reproc.errors import ParameterError

TASK = "pl.imgw.product2d.convection"

_STANDARD = {"MaxPar": 0.3, "EtopPar": 0.15, "MaxDiff": 0.4, "VilDiff": 0.15}
_STANDARD_PLUS = {
    "MaxPar": 0.4,
    "EtopPar": 0.1,
    "MaxDiff": 0.05,
    "VilDiff": 0.1,
    "CloudType": 0.1,
    "Lightning": 0.15,
    "CAPE": 0.05,
    "TotalTotals": 0.05,
    "OvershootingTops": 0.0,
}
_LIMITS = {
    "ThresholdConv": (-50, 100, "in dBZ"),
    "ThresholdAreaConv": (0, 100_000, "in km²"),
    "ConvRadius": (0.001, 200, "in km"),
    "CodeC": (1, 255, "a whole number"),
    "CodeS": (1, 255, "a whole number"),
    **{f"{term}_weight{kind}": (0, 1000, "a weight") for term in _STANDARD_PLUS for kind in "CS"},
}
NAMES = tuple(_LIMITS)


def rules_of(given: Mapping[str, object], other_terms: list[str]) -> Rules:
    """Any non-radar term brings the standard+ weights."""
    defaults = _STANDARD_PLUS if other_terms else _STANDARD
    values = {f"{term}_weight{kind}": defaults[term] for term in defaults for kind in "CS"}
    for key, (low, high, kind) in _LIMITS.items():
        if (value := given[key]) is None and "_weight" in key:
            continue
        values[key] = float(value) if isinstance(value, Real) else math.nan
        if not low <= values[key] <= high or (key.startswith("Code") and values[key] % 1):
            raise ParameterError(key, f"{value!r} must be {kind}, from {low:g} to {high:g}.")
    if values["CodeC"] == values["CodeS"]:
        raise ParameterError("CodeS", "it equals CodeC. Give the two classes different codes.")
    terms = *RADAR_TERMS, *other_terms
    weights = {term: (values[f"{term}_weightC"], values[f"{term}_weightS"]) for term in terms}
    limits = values["ThresholdConv"], values["ThresholdAreaConv"], values["ConvRadius"]
    return Rules(weights, *limits, int(values["CodeC"]), int(values["CodeS"]))


def task_attrs(rules: Rules) -> dict[str, str]:
    """how/task and how/task_args."""
    values = dict(zip(NAMES, rules[1:], strict=False))
    for term, pair in rules.weights.items():
        values |= {f"{term}_weightC": pair[0], f"{term}_weightS": pair[1]}
    arguments = ", ".join(f"{key}={value:.10g}" for key, value in values.items())
    return {"task": TASK, "task_args": f"CONVECTION: {arguments}"}
