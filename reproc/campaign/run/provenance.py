"""run.json: what ran, on what, with which versions, and how long it took."""

import json
import platform
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

import numpy as np

from reproc import storage
from reproc.campaign.definition.campaign import Campaign
from reproc.campaign.definition.steps import StepSettings
from reproc.campaign.inputs.archives import CampaignInputs
from reproc.campaign.plan.assembly import Product
from reproc.campaign.plan.nodes import Node, fields_of
from reproc.campaign.results.folder import RECORD_NAME
from reproc.campaign.results.state import last_record
from reproc.campaign.run.ownership import sources_of
from reproc.campaign.run.phases import RunPlan
from reproc.database import FORMAT_VERSION, check_format
from reproc.errors import InputError, ReprocWarning, warn
from reproc.progress import Progress
from reproc.times import format_instant
from reproc.version import __version__
from reproc.wording import count

_LIBRARIES = ("dask", "distributed", "xarray", "zarr", "h5py", "numpy", "numba", "pyproj")


class Provenance:
    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._timings: dict[str, float] = defaultdict(float)
        self.warnings: list[str] = []
        self.content: dict[str, Any] = {
            "reproc_format": FORMAT_VERSION,
            "name": "",
            "status": "planned",
            "started": format_instant(int(time.time())),
            "finished": None,
            "versions": {
                "reproc": __version__,
                "python": platform.python_version(),
                **{name: version(name) for name in _LIBRARIES},
            },
        }

    @contextmanager
    def collecting_warnings(self) -> Iterator[None]:
        """Every batch may repeat a warning. It is shown and kept once."""
        show_other = warnings.showwarning

        def show(message: Any, category: type[Warning], *rest: Any) -> None:
            if not issubclass(category, ReprocWarning):
                show_other(message, category, *rest)
            elif str(message) not in self.warnings:
                self.warnings.append(str(message))
                self._progress.warn(str(message))

        with warnings.catch_warnings():
            warnings.simplefilter("always", ReprocWarning)
            warnings.showwarning = show  # type: ignore[assignment]
            yield

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        began = time.monotonic()
        try:
            yield
        finally:
            self._timings[phase] += time.monotonic() - began

    def describe(self, campaign: Campaign, out: str) -> None:
        file = storage.locate(campaign.document.name)
        self.content |= {"name": campaign.name, "file": file, "out": out}
        self.content["campaign"] = campaign.document.data
        self.content["sources"] = sources_of(campaign)

    def describe_failures(self, failed: list[dict[str, str]]) -> None:
        self.content["failed"] = failed
        if failed:
            warn(
                f"`on_error: skip` has left out {count(len(failed), 'frame')}, which the next run "
                f"tries again (see `reproc status {self.content['out']}`). The first is "
                f"{failed[0]['time']} of '{failed[0]['step']}': {failed[0]['cause']}"
            )

    def describe_plan(self, inputs: CampaignInputs, plan: RunPlan, *, files: bool) -> None:
        due, nodes_of = plan.due(), defaultdict(list)
        paths = defaultdict(list)
        for output in plan.outputs:
            for product in output.products:
                paths[product.title].append(output.path)
        for product in plan.products:
            if not product.inputs:
                nodes_of[product.entry].append(product.node)
        self.content["inputs"] = {
            entry.title: inputs.describe(entry, nodes, files=files)
            for entry, nodes in nodes_of.items()
        }
        self.content["steps"] = [
            {**_step(product, due, plan), "outputs": paths[product.title]}
            for product in plan.products
            if product.inputs or paths[product.title]
        ]

    def snapshot(self, status: str) -> dict[str, Any]:
        ended = None if status in ("planned", "running") else format_instant(int(time.time()))
        timings = {phase: round(seconds, 3) for phase, seconds in self._timings.items()}
        self.content |= {"status": status, "finished": ended, "timings": timings}
        return json.loads(json.dumps({**self.content, "warnings": self.warnings}, default=str))

    def write(self, out: str, status: str) -> dict[str, Any]:
        content = self.snapshot(status)
        storage.write_bytes(storage.join(out, RECORD_NAME), json.dumps(content, indent=1).encode())
        return content


def read_record(out: str) -> dict[str, Any]:
    url = storage.join(out, RECORD_NAME)
    if not (content := last_record(out)):
        raise InputError(f"{url} is damaged. Run the campaign again, which writes it anew.")
    check_format(url, content.get("reproc_format", 0))
    return content


def _step(product: Product, due: dict[Node, np.ndarray], plan: RunPlan) -> dict[str, Any]:
    node, settings = product.node, product.entry.settings
    computed = int(due[node].sum()) if node in due else 0
    target = plan.targets.get(node)
    step = settings if isinstance(settings, StepSettings) else None
    frame_bytes = 0 if node.summary else sum(own.nbytes for *_, own in fields_of(node.sample))
    return {
        "name": product.name,
        "use": step.use if step else "",
        "revision": step.revision if step else "",
        "sweep": product.sweep,
        "parameters": {"input": ", ".join(step.inputs["input"]), **step.parameters} if step else {},
        "frames": int(node.times.size),
        "computed": computed,
        "reused": int(node.times.size) - computed,
        "reason": target.reason if target else "a later step needs it" * bool(computed),
        "bytes": frame_bytes * int(node.times.size),
    }
