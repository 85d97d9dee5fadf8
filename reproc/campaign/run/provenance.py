"""run.json: what ran, on what and for how long. It also tells whose folder this is."""

import json
import platform
import time
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

import numpy as np

from reproc import storage
from reproc.campaign.definition.campaign import Campaign
from reproc.campaign.definition.entries import title_of
from reproc.campaign.definition.inputs import InputSettings
from reproc.campaign.definition.steps import StepSettings
from reproc.campaign.inputs.archives import CampaignInputs
from reproc.campaign.plan.assembly import Product
from reproc.campaign.plan.nodes import Node, fields_of
from reproc.campaign.results.folder import RECORD_NAME, RunFolder
from reproc.campaign.results.measures import measures_of
from reproc.campaign.results.state import last_record
from reproc.campaign.run.phases import RunPlan
from reproc.database import FORMAT_VERSION, check_format
from reproc.errors import InputError, ReprocWarning, warn
from reproc.progress import Progress
from reproc.times import format_instant
from reproc.version import __version__
from reproc.wording import count

_LIBRARIES = ("dask", "distributed", "xarray", "zarr", "h5py", "numpy", "numba", "pyproj")
_IDENTIFYING = {"archive", "dataset", "stations", "quantity", "source", "product", "prodpar"}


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

    def describe_measures(self, folder: RunFolder, plan: RunPlan) -> None:
        nodes = {product.title: product.node for product in plan.products if product.inputs}
        for step in self.content["steps"]:
            node = nodes.get(title_of(step["name"], step["sweep"]))
            step |= {"measures": own} if node and (own := measures_of(folder, node)) else {}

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


def sources_of(campaign: Campaign) -> list[dict[str, Any]]:
    """What each input reads, wherever it is cached."""
    found = []
    for entry in campaign.entries:
        if isinstance(own := entry.settings, InputSettings):
            keys = _IDENTIFYING | (set() if own.archive else {"cache"})
            found.append(own.model_dump(include=keys, exclude_defaults=True))
    return found


def refuse_another(campaign: Campaign, out: str, record: dict[str, Any]) -> None:
    """`record` is the folder's last run. A campaign may change its name, or its inputs."""
    if not record or record.get("name") == campaign.name:
        return
    if "sources" in record:
        before, now = record["sources"], sources_of(campaign)
    else:  # format 1 has them only as they were typed
        before, now = (_typed(own) for own in (record.get("campaign", {}), campaign.document.data))
    name = json.dumps(record.get("name"), ensure_ascii=False)
    if not (_texts(before) <= _texts(now) or _texts(now) <= _texts(before)):
        raise InputError(
            f"{out} holds the results of the campaign '{record.get('name')}', and "
            f"'{campaign.name}' has other inputs. Choose another --out. If it is the same "
            f"campaign, run it once with --set name={name}."
        )


def _typed(document: dict[str, Any]) -> list[Any]:
    inputs: Any = next((own for key, own in document.items() if key.casefold() == "inputs"), {})
    return list(inputs.values())


def _texts(sources: Collection[Any]) -> set[str]:
    return {json.dumps(own, sort_keys=True, default=str) for own in sources}
