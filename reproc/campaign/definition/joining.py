"""The lines that carry a campaign across a change of grid."""

import json
import re
from collections.abc import Collection, Mapping
from typing import Any

from reproc.campaign.definition.yaml_text import folded, scalar
from reproc.stack.selection import GridChange


def lines_that_join(
    change: GridChange, name: str, keys: Mapping[str, Any], taken: Collection[str]
) -> str:
    """The join gets the input's `name`, so no other step changes. `taken` names are avoided."""
    keys = {key: value for key, value in keys.items() if folded(key) != "grid"}
    parts = [_unused(f"{name}_{n}", taken) for n in range(1, len(change.names) + 1)]
    # The coarsest grid, so that no part of the record shows detail that it lacks.
    sizes = [grid.dx * grid.dy for grid in change.grids]
    like = parts[sizes.index(max(sizes))]
    moved = {part: _unused(f"{part}_regridded", taken) for part in parts if part != like}
    inputs = {part: {**keys, "grid": grid} for part, grid in zip(parts, change.names, strict=True)}
    steps: dict[str, Any] = {
        new: {"use": "regrid", "input": part, "like": like} for part, new in moved.items()
    }
    steps[name] = {"use": "join", "input": [moved.get(part, part) for part in parts]}
    lines = [f"To run across the change, remove the input '{name}' and add these lines:", ""]
    for section, entries in {"inputs": inputs, "steps": steps}.items():
        lines += [f"{section}:", *(f"  {_yaml(key)}: {_yaml(v)}" for key, v in entries.items())]
    return "\n".join(lines)


def _unused(name: str, taken: Collection[str]) -> str:
    return _unused(f"{name}_", taken) if folded(name) in map(folded, taken) else name


def _yaml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_yaml(k)}: {_yaml(item)}" for k, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, str):
        is_plain = re.fullmatch(r"[\w./$][\w./-]*", value) and scalar(value) == value
        return value if is_plain else json.dumps(value, ensure_ascii=False)
    return "null" if value is None else str(value)
