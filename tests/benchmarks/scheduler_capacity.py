"""A simulation: how busy one client and its scheduler keep 200 worker slots over a year of CIRRUS.

    python -m tests.benchmarks.scheduler_capacity [--days 365] [--slots 200]

The command, its catalogue, its graphs and the cluster are real. Each task gets what it would get,
and then only waits for as long as its work takes on one core. Stacking tasks leave an empty shard,
which is committed as usual. The sums are not committed, since there are none.
"""

import argparse
import os
import pickle
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from unittest.mock import patch

import cloudpickle

import reproc
from reproc.campaign.results.series import StoredSeries
from reproc.campaign.run.batches import BatchRunner
from reproc.execution.workers import Workers
from reproc.stack.cache import updating
from reproc.stack.writing import Outcome
from tests.benchmarks.campaign_scale import catalogue_copies, draft_of

CAMPAIGN = """
inputs:
  radar: {archive: odim, cache: cache, quantity: DBZH}
steps:
  hourly: {use: accumulate, input: radar}
cluster: {workers: 2, threads: %d, dashboard: false}
"""


class Finished(Exception):
    pass


def stacking(seconds, drafts, jobs):
    time.sleep(seconds)
    outcomes = []
    for job in jobs:
        draft = draft_of(job, drafts)
        tiles = draft.span[0] // draft.tile[0] * (draft.span[1] // draft.tile[1])
        file = draft.write_chunks(job.number, [b""] * tiles, 0, 0)
        outcomes.append(Outcome(job.stamps, draft=file))
    return outcomes


def summing(seconds, graph):
    time.sleep(seconds)
    return []


def simulate(folder, options):
    """The seconds from the first task to the last, of each phase."""
    spans, each = {}, Workers.each

    def timed(workers, submit, jobs):
        phase = "summing" if getattr(submit, "__name__", "") == "submit_sums" else "stacking"
        assert workers.threads == options.slots
        began = time.perf_counter()
        yield from each(workers, submit, jobs)
        spans[phase] = spans.get(phase, 0) + time.perf_counter() - began

    def submit_sums(runner, batch):
        graph = cloudpickle.dumps(batch.graph, pickle.HIGHEST_PROTOCOL)
        return runner._workers._submit(partial(summing, options.summing * batch.frames, graph))

    with (
        patch("reproc.stack.building.write_shards", partial(stacking, options.stacking)),
        patch.object(Workers, "each", timed),
        patch.multiple(BatchRunner, _submit=submit_sums, _commit=lambda *_: None),
        patch.object(StoredSeries, "end", side_effect=Finished),
        suppress(Finished),
    ):
        reproc.run(folder / "c.yaml", out=folder / "out")
    return spans


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--slots", type=int, default=200)
    parser.add_argument("--stacking", type=float, default=1.25, help="seconds for an hour of files")
    parser.add_argument("--summing", type=float, default=0.38, help="seconds for an hourly sum")
    options = parser.parse_args()
    sample = min(Path(os.environ["REPROC_SAMPLE_DATA"], "opera-cirrus").iterdir())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with updating(str(folder / "cache")) as cache:
            catalogue_copies(cache, sample, folder / "odim", 288 * options.days)
        (folder / "c.yaml").write_text(CAMPAIGN % (options.slots // 2))
        for phase, seconds in simulate(folder, options).items():
            busy = 24 * options.days * getattr(options, phase) / options.slots / seconds
            print(f"{phase}: {seconds:.0f} s, in which the slots were busy for {busy:.0%}")


if __name__ == "__main__":
    main()
