"""A track: the frames of one series that share a geometry. A volume has one per sweep."""

import json
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from reproc.geometry.grid import Grid
from reproc.geometry.sweep import Sweep
from reproc.odim.model import Encoding
from reproc.times import format_duration


@dataclass(frozen=True)
class Track:
    source: str
    product: str
    prodpar: str
    quantity: str
    period: int  # seconds that a sum covers; 0 if not a sum, or not stated
    variant: int
    geometry: Grid | Sweep
    # A sweep's `how` attributes that decide its attenuation correction, as JSON.
    settings: str = ""
    wavelength: float | None = None

    @property
    def polar(self) -> bool:
        return isinstance(self.geometry, Sweep)

    @property
    def title(self) -> str:
        """The series, as status and messages name it."""
        words = [f"source {self.source}", f"product {self.product}", f"quantity {self.quantity}"]
        if not self.polar:
            words += [f"prodpar {self.prodpar}"] * bool(self.prodpar)
            words += [f"sum over {format_duration(self.period)}"] * bool(self.period)
            words += [f"variant {self.variant}"] * (self.variant > 1)
        return ", ".join(words)

    def same_as(self, other: "Track") -> bool:
        return (
            replace(self, geometry=other.geometry, wavelength=other.wavelength) == other
            and abs((self.wavelength or 0) - (other.wavelength or 0)) < 0.05
            and self.geometry.same_as(other.geometry)
        )

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @staticmethod
    def from_json(text: str) -> "Track":
        values = json.loads(text)
        kind = Grid if "projdef" in values["geometry"] else Sweep
        return Track(**{**values, "geometry": kind(**values["geometry"])})


@dataclass
class Metadata:
    """What all frames of a track agree on, and every repair that one of them needed."""

    attrs: dict[str, Any]
    how: dict[str, Any]
    encoding: Encoding | None
    first_encodings: dict[str, Encoding]  # by variable: a first guess for its packing
    repairs: list[str] = field(default_factory=list)

    def absorb(self, other: "Metadata") -> None:
        # Of two spellings the first in sort order stays, whichever file came first.
        self.attrs = {
            key: min(value, other.attrs.get(key, value)) for key, value in self.attrs.items()
        }
        self.how = {key: value for key, value in self.how.items() if other.how.get(key) == value}
        self.encoding = self.encoding if repr(self.encoding) == repr(other.encoding) else None
        self.first_encodings = {**other.first_encodings, **self.first_encodings}
        self.repairs = sorted({*self.repairs, *other.repairs})[:50]

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @staticmethod
    def from_json(text: str) -> "Metadata":
        values = json.loads(text)
        values["encoding"] = values["encoding"] and Encoding(**values["encoding"])
        values["first_encodings"] = {k: Encoding(**v) for k, v in values["first_encodings"].items()}
        return Metadata(**values)
