"""Figures as inline images. Nothing here touches pyplot or leaves matplotlib changed."""

import base64
import io
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

DPI = 120
INK, GRID, BLUE = "#1f2933", "#e1e5ea", "#1b6ca8"
# Okabe and Ito's colours, which colour-blind readers can tell apart.
LINE_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")

_STYLE = {
    "text.parse_math": False,  # a $ in a user's text is a $
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.edgecolor": "#9aa5b1",
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), INK),
}


@dataclass(frozen=True)
class Picture:
    png: bytes
    width: int  # on the page, in CSS pixels
    caption: str

    @property
    def uri(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


@dataclass(frozen=True)
class Table:
    columns: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    omitted: int = 0


@dataclass
class Section:
    """What the page shows of one step."""

    name: str
    use: str
    pictures: list[Picture] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@contextmanager
def styled() -> Iterator[None]:
    """Our style, whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def picture(figure: Figure, caption: str) -> Picture:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=DPI, metadata={"Software": "reproc"})
    return Picture(buffer.getvalue(), round(figure.get_figwidth() * 96), caption)


def label(text: object, limit: int = 48) -> str:
    """A user's text, short enough for a figure and without what no font can draw."""
    plain = re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", str(text))
    return plain if len(plain) <= limit else plain[: limit - 1] + "…"


def value_text(value: Any) -> str:
    """A parameter as it would be written in a campaign."""
    if isinstance(value, Mapping):
        return "{" + pairs_text(value, ": ") + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(value_text, value)) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def pairs_text(values: Mapping[Any, Any], joint: str = " ") -> str:
    return ", ".join(f"{key}{joint}{value_text(value)}" for key, value in values.items())


def units_text(units: object) -> str:
    """CF's units as people write them; nothing for a pure number."""
    usual = {"1": "", "mm h-1": "mm/h", "kg m-2": "kg/m²", "m s-1": "m/s"}
    return usual.get(str(units), str(units or ""))


def with_units(name: str, units: object) -> str:
    return f"{name} ({units_text(units)})" if units_text(units) else name
