"""Small arrays and attributes as JSON, exactly."""

import json
from base64 import b64decode, b64encode
from typing import Any

import numpy as np


def to_json(value: Any) -> str:
    return json.dumps(value, default=_encoded)


def from_json(text: str) -> Any:
    return json.loads(text, object_hook=_decoded)


def _encoded(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray):
        raise TypeError(f"a {type(value).__name__} cannot be stored")
    if value.dtype.kind in "OT":
        return {"$array": value.tolist(), "dtype": "O", "shape": value.shape}
    data = b64encode(value.tobytes()).decode()
    return {"$array": data, "dtype": value.dtype.str, "shape": value.shape}


def _decoded(found: dict[str, Any]) -> Any:
    if "$array" not in found:
        return found
    if found["dtype"] == "O":
        return np.array(found["$array"], object)
    return np.frombuffer(bytearray(b64decode(found["$array"])), found["dtype"]).reshape(
        found["shape"]
    )
