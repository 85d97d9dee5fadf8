"""Colour scales. In all of them nodata is grey, and dry is blank where there is such a thing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import (
    BoundaryNorm,
    Colormap,
    LinearSegmentedColormap,
    ListedColormap,
    Normalize,
    to_rgba,
)

from reproc.report.figures import LINE_COLOURS, label, units_text

NODATA, DRY = "#c9cdd2", "#ffffff"

_RAIN = LinearSegmentedColormap.from_list(
    "rain",
    [
        "#d4ebf7",
        "#7dbde8",
        "#2f7fd0",
        "#1fa187",
        "#8fd144",
        "#fde333",
        "#f78c1e",
        "#d7191c",
        "#86117e",
    ],
)
_CLASSES = {"stratiform": "#7dbde8", "convective": "#d7191c"}
_SIGNED = ("bias", "shape", "VRAD", "VRADH")
# Where these are 0 it is a finding, not the absence of rain.
_SHARES = ("availability", "QIND", "pod", "far", "csi", "ets", "fss", "r", "convective_share")


@dataclass(frozen=True)
class Scale:
    colours: Colormap
    norm: Normalize
    ticks: dict[float, str] | None = None
    extend: Literal["neither", "both", "max"] = "neither"
    blank: float | None = None  # the value that is drawn as dry

    def paint(self, values: np.ndarray) -> np.ndarray:
        """RGBA bytes."""
        image = self.colours(
            self.norm(np.nan_to_num(values, neginf=-1e30, posinf=1e30)), bytes=True
        )
        if self.blank is not None:
            image[values == self.blank] = _bytes(DRY)
        image[np.isnan(values)] = _bytes(NODATA)
        return image


def _bytes(colour: str) -> np.ndarray:
    return np.round(np.array(to_rgba(colour)) * 255)


def scale_for(fields: Sequence[xr.DataArray]) -> Scale:
    """One scale for maps of the same variable."""
    name, units = str(fields[0].name), units_text(fields[0].attrs.get("units"))
    values = np.concatenate([field.values.ravel() for field in fields]).astype(float)
    values = values[np.isfinite(values)]
    if name == "CLASS" or "flag_values" in fields[0].attrs:
        return _classes(fields[0], values)
    if name in _SIGNED or name.endswith("_difference"):
        reach = _top(abs(values))
        return Scale(colormaps["RdBu_r"], Normalize(-reach, reach), extend="both")
    if name in _SHARES:
        low = -1 if values.size and values.min() < 0 else 0
        return Scale(colormaps["viridis"], Normalize(low, 1))
    if units == "dBZ":
        return _stepped(np.arange(0, 61, 5), blank=-np.inf)
    if units in ("mm", "mm/h", "kg/m²") and not (values < 0).any():
        return _amounts(values[values > 0])
    if name == "HGHT":
        return Scale(colormaps["plasma_r"], Normalize(0, np.ceil(_top(values))), None, "max", 0)
    if name == "distance":
        return Scale(colormaps["viridis_r"], Normalize(0, _top(values)), extend="max")
    if values.size and values.min() < 0:
        return Scale(colormaps["viridis"], Normalize(values.min(), values.max()), blank=-np.inf)
    pale = LinearSegmentedColormap.from_list("", colormaps["YlGnBu"](np.linspace(0.12, 1, 16)))
    return Scale(pale, Normalize(0, _top(values[values > 0])), extend="max", blank=0)


def _top(values: np.ndarray) -> float:
    """A few clutter pixels must not set the scale."""
    return float(np.quantile(values, 0.999) or values.max() or 1) if values.size else 1.0


def _amounts(wet: np.ndarray) -> Scale:
    """1-2-5 steps for showery fields; even steps for long totals, which vary little."""
    top = _top(wet)
    if wet.size and (low := np.quantile(wet, 0.05)) > top / 25 and top > 1.01 * low:
        return Scale(_RAIN, Normalize(low, top), extend="both", blank=0)
    decade = int(np.floor(np.log10(top)))
    steps = np.outer(10.0 ** np.arange(decade - 3, decade + 2), [1, 2, 5]).ravel()
    return _stepped(steps[: np.searchsorted(steps, top) + 1][-9:], blank=0)


def _stepped(levels: np.ndarray, blank: float) -> Scale:
    norm = BoundaryNorm(levels, _RAIN.N, extend="both")
    ticks = levels[:: 2 if levels.size > 9 else 1]
    return Scale(_RAIN, norm, {float(level): f"{level:g}" for level in ticks}, "both", blank)


def _classes(field: xr.DataArray, values: np.ndarray) -> Scale:
    names = {float(code): f"{code:g}" for code in np.unique(values[values != 0])[:20]}
    names = dict(sorted({**names, **_legend(field)}.items())) or {1.0: "1"}
    colours = [
        _CLASSES.get(name.lower(), LINE_COLOURS[n % len(LINE_COLOURS)])
        for n, name in enumerate(names.values())
    ]
    codes = np.array(list(names))
    borders = [codes[0] - 0.5, *(codes[1:] + codes[:-1]) / 2, codes[-1] + 0.5]
    middles = (np.array(borders[1:]) + borders[:-1]) / 2
    ticks = dict(zip(middles, (label(name, 16) for name in names.values()), strict=True))
    return Scale(ListedColormap(colours), BoundaryNorm(borders, len(colours)), ticks, blank=0)


def _legend(field: xr.DataArray) -> dict[float, str]:
    codes = np.atleast_1d(field.attrs.get("flag_values", []))
    meanings = str(field.attrs.get("flag_meanings", "")).split()
    return {float(code): name for code, name in zip(codes, meanings, strict=False) if code}
