"""The last step of an accumulation: from the tally of whole windows to ACRR."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from reproc.algorithms import rain
from reproc.stack.packing import Packing
from reproc.steps.accumulate import state
from reproc.steps.accumulate.state import Fetched, Recipe, Run, Tally
from reproc.times import HOUR

FIELDS = {"ACRR": np.float32, "valid_count": np.uint32, "wet_count": np.uint32}


@dataclass(frozen=True)
class Finish:
    """Makes ACRR, its counters and its distance field, for some consecutive windows."""

    recipe: Recipe
    accept: float
    fill_gaps: bool
    lengths: np.ndarray  # in seconds
    expected: np.ndarray  # in seconds

    def __call__(self, tally: Tally) -> dict[str, np.ndarray]:
        seen = tally.get("seconds", tally["valid_count"])
        acrr = np.empty(seen.shape, np.float32)
        for window, out in enumerate(acrr):
            rule = self._rule(window, settled="seconds" in tally)
            rain.rainfall(tally["amount"][window].ravel(), seen[window].ravel(), rule, out.ravel())
        fields = {name: tally[name] for name in FIELDS if name != "ACRR"} | {"ACRR": acrr}
        return fields | ({"distance": self._distance(tally, acrr)} if self.recipe.distance else {})

    def of_chunks(self, runs: Sequence[Sequence[Run]], tiles: Fetched) -> dict[str, np.ndarray]:
        """The same from all the chunks of the windows, if possible without making a tally."""
        count, packing = len(self.lengths), tiles[0][0][0][0].stretch.decoder
        table = state.rate_table(cast(Packing | None, packing), self.recipe.zr)
        if table is None or not self._needs_no_tally(runs):
            return self(state.fold_chunks(self.recipe, count, runs, tiles))
        shape = (count, *state.band_shape(tiles))
        # The counters are widened only if they are asked for.
        fields = {name: np.empty(shape, "f4" if name == "ACRR" else "u1") for name in FIELDS}
        for _, columns, frames in state.inflated(tiles):
            if not frames:
                for name, values in fields.items():
                    values[..., columns] = np.nan if name == "ACRR" else 0
            for window, part, _ in runs[0] if frames else ():
                outs = (values[window] for values in fields.values())
                rule = self._rule(window, settled=False)
                rain.sum_codes(frames[0].values[part], table, rule, columns.start, *outs)
        return fields

    def _needs_no_tally(self, runs: Sequence[Sequence[Run]]) -> bool:
        """Each window is one run of like frames, all in one block."""
        return (
            bool(self.recipe.weight)
            and not self.recipe.distance
            and len(runs) == 1
            and [run.window for run in runs[0]] == list(range(len(self.lengths)))
            and all(run.frames.stop - run.frames.start <= rain.MOST_FRAMES for run in runs[0])
        )

    def _rule(self, window: int, *, settled: bool) -> rain.Rule:
        weight = 1 if settled else self.recipe.weight or 1
        factor = 1 if settled else self.recipe.factor(weight)
        length, due = self.lengths[window], self.expected[window]
        least = self.accept * due / weight * (1 - 1e-12)  # 55 of 100 meets 0.55
        scale = factor * length / HOUR / (weight if self.fill_gaps else due)
        return rain.Rule(float(least), float(scale), self.fill_gaps)

    def _distance(self, tally: Tally, acrr: np.ndarray) -> np.ndarray:
        count = tally["distance_count"]
        divisor = 1 if self.recipe.distance == "max" else np.maximum(count, 1)
        metres = tally["distance_total"] / divisor
        return np.where(np.isnan(acrr) | (count == 0), np.nan, metres).astype(np.float32)
