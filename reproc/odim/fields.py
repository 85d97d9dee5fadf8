"""From one data group to a Field, with the quality fields that accompany it."""

import math
import re
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from reproc.odim import units
from reproc.odim.encoding import COLLIDES, PER_CENT, RasterAs, data_encoding, quality_encoding
from reproc.odim.grids import grid_of
from reproc.odim.model import Encoding, Field, Layer
from reproc.odim.periods import times_of
from reproc.odim.raster import ReorderedRays, StoredRaster
from reproc.odim.scope import ASK_PRODUCER, RefusalError, Scope, as_number, plain_scalars
from reproc.odim.sweeps import sweep_of
from reproc.odim.units import in_old_units
from reproc.quantities import DISTANCE_TASK, RAIN, REFLECTIVITIES

TOTAL_QUALITY_TASK = "pl.imgw.quality.qi_total"
_QUALITY_TASKS = (TOTAL_QUALITY_TASK, "pl.imgw.radvolqc.att")  # in order of preference
_IN_GEOMETRY = ("astart", "azangles", "elangles", "aztimes", "startazA", "stopazA")
_OF_A_FIELD = ("quantity", "gain", "offset", "nodata", "undetect")
_LOOSE = "attributes stand on a data group itself, not in its what; they are used"
_REVISIONS = {COLLIDES, PER_CENT, _LOOSE}  # repairs that format 1 did not make

Node = dict[str, Any]


@dataclass(frozen=True)
class FieldReader:
    """What all the fields of one file share."""

    name: str
    content: bytes
    object: str
    si_units: bool
    need_time: bool
    fallback_time: int | None

    @property
    def is_polar(self) -> bool:
        return self.object in ("PVOL", "SCAN")

    def read(self, scope: Scope, node: Node, qualities: list[Node]) -> Field:
        """`scope` has entered `node`. `qualities` are the groups in reach, nearest first."""
        if "array" not in node:
            raise RefusalError("a data group holds no array. Fetch the file again.")
        quantity = quantity_of(scope)
        shape = node["array"]["shape"]
        geometry, order = (
            sweep_of(scope, shape, self.si_units)
            if self.is_polar
            else (grid_of(scope, shape), None)
        )
        encoding = data_encoding(
            scope, np.dtype(node["array"]["dtype"]), quantity, self._raster(node)
        )
        data = self._layer(node, encoding, order)
        if quantity == "HGHT":
            in_km = units.heights_in_km(scope, data.encoding, data.raster, self.si_units)
            data = replace(data, encoding=in_km)
        time, start, end = times_of(scope, quantity, self.fallback_time, self.need_time)
        product, prodpar = self.product_of(scope)
        companions = self._companions(scope, qualities, shape, encoding, order)
        return Field(
            quantity=quantity,
            product=product,
            prodpar=prodpar,
            time=time,
            start=start,
            end=end,
            geometry=geometry,
            data=replace(data, revised=not _REVISIONS.isdisjoint(scope.repairs)),
            companions=companions,
            how=self._how(scope),
            wavelength=units.wavelength(scope),
            unusable=_why_unusable(scope),
            legend=_legend(node.get("legend", [])),
        )

    def product_of(self, scope: Scope) -> tuple[str, str]:
        if self.is_polar:
            return "SCAN", ""
        parts = [part.strip() for part in scope.text("what/prodpar").split(",")]
        shortest = (part if (n := as_number(part)) is None else f"{n + 0.0:.10g}" for part in parts)
        return scope.text("what/product").upper() or self.object, ",".join(shortest)

    def _how(self, scope: Scope) -> dict[str, Any]:
        how = plain_scalars({k: v for k, v in scope.how.items() if k not in _IN_GEOMETRY})
        return in_old_units(how, self.si_units)

    def _raster(self, node: Node) -> RasterAs:
        return partial(StoredRaster, self.name, self.content, node["array"])

    def _layer(self, node: Node, encoding: Encoding, order: np.ndarray | None) -> Layer:
        stored = self._raster(node)(np.dtype(encoding.dtype))
        how = plain_scalars(node["how"])
        if order is None:
            return Layer(node["path"], encoding, stored, how)
        if encoding.nodata is None and order.min() < 0:  # missing rays need a code
            wide = np.result_type(encoding.dtype, np.float32)
            code = -np.inf if encoding.undetect != -np.inf else np.inf
            encoding = replace(encoding, dtype=wide.name, nodata=code)
        rays = ReorderedRays(stored, order, np.dtype(encoding.dtype), encoding.nodata or 0)
        return Layer(node["path"], encoding, rays, how)

    def _companions(
        self,
        scope: Scope,
        qualities: list[Node],
        shape: tuple[int, int],
        parent: Encoding,
        order: np.ndarray | None,
    ) -> dict[str, Layer]:
        companions: dict[str, Layer] = {}
        for node in sorted(qualities, key=_preference):
            try:
                own = Scope(repairs=scope.repairs).enter(node)
                if (name := _companion_name(own)) and name not in companions:
                    if node.get("array", {}).get("shape") != shape:
                        raise RefusalError(f"its array does not match the data. {ASK_PRODUCER}")
                    stored = np.dtype(node["array"]["dtype"])
                    encoding = quality_encoding(own, stored, name, self._raster(node), parent)
                    companions[name] = self._layer(node, encoding, order)
            except RefusalError as refusal:
                scope.note(f"a quality field is left out: {refusal}")
        return companions


def with_stray_attributes(outer: Scope, node: Node) -> Node:
    """A data group whose `what` also has what Denmark states on the group, or as the product."""
    what, found = outer.enter(node).what, {}
    if not {"quantity", "gain"} <= what.keys():
        loose = node.get("loose", {})
        found = {key: loose[key] for key in _OF_A_FIELD if key not in what and key in loose}
    if found:
        outer.note(_LOOSE)
    product = Scope(what).text("what/product").upper()
    if "quantity" not in what and product in REFLECTIVITIES + RAIN:
        outer.note("what/product names a quantity; the product is taken from what/object")
        found = {"quantity": product, "product": None, **found}
    return {**node, "what": node["what"] | found}


def quantity_of(scope: Scope) -> str:
    """In capitals, and fit to name a variable."""
    if quantity := re.sub(r"[^\w.+-]+", "_", scope.text("what/quantity")).strip("_.").upper():
        return quantity
    raise RefusalError(f"what/quantity is missing. {ASK_PRODUCER}")


def _companion_name(own: Scope) -> str | None:
    task = own.text("how/task")
    if task == DISTANCE_TASK:
        return "distance"
    return "QIND" if task in _QUALITY_TASKS or own.text("what/quantity").upper() == "QIND" else None


def _preference(node: Node) -> int:
    task = node["how"].get("task")
    return _QUALITY_TASKS.index(task) if task in _QUALITY_TASKS else len(_QUALITY_TASKS)


def _why_unusable(scope: Scope) -> str:
    if scope.flag("how/simulated"):
        return "it is a forecast or a simulation (how/simulated), not an observation"
    if scope.flag("how/malfunc"):
        return "the radar reported a malfunction (how/malfunc)"
    return ""


def _legend(rows: list[tuple[str, str]]) -> dict[int, str]:
    """Producers put the code in either column."""
    for pairs in (rows, [row[::-1] for row in rows]):
        codes = [as_number(code) for _, code in pairs]
        if all(code is not None and math.isfinite(code) for code in codes):
            return {int(code or 0): name for code, (name, _) in zip(codes, pairs, strict=True)}
    return {}
