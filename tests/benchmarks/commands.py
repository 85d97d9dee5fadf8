"""Whole commands beside their floor, by the CPU time of all their processes.

    python -m tests.benchmarks.commands [cirrus] [fmi] [volumes] [small] [two]

The cost of a frame is the difference between a long and a short run on one worker, each the least
of three. The floor is inflating the input arrays with zlib-ng, and deflating the output arrays with
it at level 4.
"""

import json
import os
import shutil
import statistics
import sys
import tempfile
import time
from functools import cache, partial
from operator import attrgetter
from pathlib import Path

import h5py
from zlib_ng import zlib_ng

from reproc.execution.settings import ClusterSettings
from reproc.execution.workers import Workers
from tests.benchmarks.harness import Workspace
from tests.benchmarks.series import repeated, repeated_volumes
from tests.benchmarks.watching import watched, watched_run

HOURLY = """
inputs:
  radar: {archive: odim, quantity: DBZH}
steps:
  result: {use: accumulate, input: radar, window: 1h}
outputs: {result: odim}
"""
VOLUMES = """
inputs:
  radar: {archive: odim, quantity: DBZH}
steps:
  corrected: {use: correct_attenuation, input: radar}
  lowest: {use: ppi, input: corrected, grid: radar}
  result: {use: composite, input: lowest}
outputs: {result: odim}
"""
IMPORTS = "import xarray, dask.array, zarr, h5py, numba, pyproj, matplotlib.figure"


def arrays_in(file):
    found = []
    file.visititems(lambda name, one: found.append(one) if name.endswith("/data") else None)
    return found


def seconds_for(work, pieces):
    """The least of three, since a floor is what nothing disturbs."""

    def once():
        began = time.process_time()
        for piece in pieces:
            work(piece)
        return time.process_time() - began

    return min(once() for _ in range(3))


def inflating(path):
    with h5py.File(path) as file:
        arrays = [one for one in arrays_in(file) if one.name.endswith("/data1/data")]
        places = [
            (a.id, a.id.get_chunk_info(n)) for a in arrays for n in range(a.id.get_num_chunks())
        ]
        chunks = [array.read_direct_chunk(info.chunk_offset)[1] for array, info in places]
    return seconds_for(inflate, chunks)


def inflate(chunk):
    """A megabyte at a time, which is several times faster than growing one buffer."""
    stream = zlib_ng.decompressobj()
    while not stream.eof:
        stream.decompress(chunk, 2**20)
        chunk = stream.unconsumed_tail


def deflating(path):
    with h5py.File(path) as file:
        chunks = [one[part].tobytes() for one in arrays_in(file) for part in one.iter_chunks()]
    return seconds_for(partial(zlib_ng.compress, level=4), chunks)


def mean_of(work, folder):
    """For each file, from the first three, and the number of files."""
    paths = sorted(folder.rglob("*.h5"))
    return statistics.mean(map(work, paths[:3])), len(paths)


def prepared(workspace, name, make, count, campaign):
    (folder := workspace.folder / name).mkdir()
    make(Workspace(folder, workspace.samples), count=count)
    (folder / "c.yaml").write_text(campaign)
    return folder


def run(folder, workers, *flags):
    return watched_run(folder / "c.yaml", folder / "out", workers, *flags)


def afresh(folder, workers):
    shutil.rmtree(folder / "out", ignore_errors=True)
    return run(folder, workers)


@cache
def idle_rate():
    """The CPU seconds a second that a client and its scheduler take when there is no work."""
    with Workers(ClusterSettings(workers=1)) as workers:
        time.sleep(workers.threads)
        began = time.process_time()
        time.sleep(10)
        return (time.process_time() - began) / 10


def from_files(folder, _):
    return afresh(folder, 1)


def from_stack(folder, turn):
    return run(folder, 1, "--set", f"steps.result.zr_a={300 + turn}")


def per_frame(title, workspace, make, sizes, campaign, restack=False):
    folders = [prepared(workspace, str(n), make, n, campaign) for n in sizes]
    kinds = {title: from_files, "the same from the stack": from_stack}
    for name, command in list(kinds.items())[: 1 + restack]:
        turns = [[command(folder, turn) for folder in folders] for turn in range(3)]
        short, long = (min(own, key=attrgetter("cpu_seconds")) for own in zip(*turns, strict=True))
        writing, files = mean_of(deflating, folders[1] / "out/result")
        floor = writing * files / sizes[1]
        floor += 0 if command is from_stack else mean_of(inflating, folders[1] / "odim")[0]
        each = (long.cpu_seconds - short.cpu_seconds) / (sizes[1] - sizes[0])
        client = (long.client_cpu_seconds - short.client_cpu_seconds) / (sizes[1] - sizes[0])
        idle = idle_rate() * (long.seconds - short.seconds) / (sizes[1] - sizes[0])
        work = json.loads((folders[1] / "out/run.json").read_text())["work"]
        print(
            f"{name}: {each / floor:.2f} × the floor ({1e3 * each:.1f} ms a frame against "
            f"{1e3 * floor:.1f}); fixed {short.cpu_seconds - each * sizes[0]:.1f} s; "
            f"client and scheduler {client / each:.1%}, of which {idle / each:.1%} are idling; "
            f"{work['batches']} batches for {files} outputs; at most {long.largest_mb:.0f} MB",
            flush=True,
        )


def cirrus(workspace):
    make = partial(repeated, folder="opera-cirrus")
    per_frame("CIRRUS files → hourly ODIM", workspace, make, (48, 336), HOURLY, restack=True)


def fmi(workspace):
    make = partial(repeated, folder="fmi-1km")
    per_frame("fmi-1km files → hourly ODIM", workspace, make, (288, 2016), HOURLY)


def volumes(workspace):
    per_frame("volumes → ATT → PPI → composite", workspace, repeated_volumes, (72, 432), VOLUMES)


def small(workspace):
    folder = prepared(workspace, "small", partial(repeated, folder="fmi-1km"), 36, HOURLY)
    rounds = []
    for _ in range(6):
        usages = watched("-c", IMPORTS), afresh(folder, None), run(folder, None)
        rounds.append([usage.cpu_seconds for usage in usages])
    for column, name in (1, "three hours of fmi-1km"), (2, "a rerun with nothing to do"):
        ratio = statistics.median(own[column] / own[0] for own in rounds[1:])
        print(f"{name}: {ratio:.2f} × the imports ({rounds[-1][column]:.1f} s)", flush=True)


def two(workspace):
    folder = prepared(workspace, "two", partial(repeated, folder="opera-cirrus"), 864, HOURLY)
    seconds = [afresh(folder, workers).seconds for workers in (1, 2)]
    print(f"two workers: {seconds[0] / seconds[1]:.2f} × as fast as one ({seconds[1]:.0f} s)")


def main():
    samples = Path(os.environ["REPROC_SAMPLE_DATA"]).resolve()
    for work in cirrus, fmi, volumes, small, two:
        if work.__name__ in sys.argv or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as folder:
                work(Workspace(Path(folder), samples))


if __name__ == "__main__":
    main()
