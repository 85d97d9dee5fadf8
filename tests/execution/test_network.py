"""A campaign over a real network that fails."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support.clusters import ADVISED
from tests.support.network import HUB, Network
from tests.support.trials import Trial

ADDRESS = f"tcp://{HUB}:8786"
# Runs at the hub, and takes the first node's link down once a batch has been committed.
CLIENT = """
import json, subprocess, sys
from pathlib import Path
from distributed import Client
from reproc.campaign.run.runner import Options, run_campaign
from tests.support.campaigns import without_report
from tests.support.trials import Tally

file, out, address, ip = sys.argv[1:]
seen = {}

def executed():
    found = observer.run(lambda dask_worker: dask_worker.state.executed_count)
    return {worker[6:].partition(":")[0]: count for worker, count in found.items()}

def cut(phase, units):
    if phase.startswith("computing") and units and not seen:
        seen["before"] = executed()
        subprocess.run([ip, "link", "set", "dev", "link1", "down"], check=True)

with Client(address, timeout=120, set_as_default=False) as observer, without_report():
    observer.wait_for_workers(2, timeout=120)
    run_campaign(file, Options(out, scheduler=address), Tally(cut))
    seen["left"] = list(observer.nthreads())
Path(out + ".json").write_text(json.dumps(seen))
"""


@pytest.mark.long
def test_a_cut_link_costs_a_worker_and_no_result(tmp_path, scheduler):
    trial, out = Trial(tmp_path), tmp_path / "cut"
    trial.file.write_text(trial.file.read_text().replace("batch: 3h", "batch: 1h"))
    with Network() as network, (tmp_path / "dask.log").open("w") as log:
        hub = network.hub()
        nodes = [network.node(hub, number) for number in (1, 2)]
        dask = (sys.executable, "-m", "dask")
        options = {"env": os.environ | ADVISED, "stdout": log, "stderr": log}
        hub.start(*dask, "scheduler", f"--host={HUB}", "--no-dashboard", **options)
        for node in nodes:
            flags = (f"--host={node.address}", "--nthreads=1", "--no-nanny", "--no-dashboard")
            node.start(*dask, "worker", ADDRESS, *flags, **options)
        arguments = (trial.file, out, ADDRESS, network.ip)
        client = hub.start(sys.executable, "-c", CLIENT, *arguments, cwd=Path(__file__).parents[2])
        assert client.wait(timeout=280) == 0

    seen = json.loads((tmp_path / "cut.json").read_text())
    assert all(seen["before"][node.address] > 0 for node in nodes)
    assert [worker.rpartition(":")[0] for worker in seen["left"]] == [f"tcp://{nodes[1].address}"]
    trial.run(tmp_path / "clean", scheduler=scheduler)
    np.testing.assert_array_equal(trial.check(out), trial.check(tmp_path / "clean"))
    assert (out / "scores.csv").read_text() == (tmp_path / "clean/scores.csv").read_text()
