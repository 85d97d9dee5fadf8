"""Handing a finished run to the report."""

from functools import partial
from typing import Any

from reproc import storage
from reproc.campaign.definition.steps import StepSettings
from reproc.campaign.plan.assembly import Product
from reproc.campaign.plan.batch import load
from reproc.campaign.results.folder import REPORT_NAME
from reproc.campaign.run.phases import RunPlan
from reproc.report.sampling import Result

_SHOWN = ("status", "versions", "campaign", "inputs", "failed", "warnings")


def is_report_current(
    out: str, before: dict[str, Any] | None, record: dict[str, Any], plan: RunPlan
) -> bool:
    """Whether a run that changed nothing can leave the report of the run that did the work."""
    has_worked = any(record["work"].values()) or any(export.is_due for export in plan.exports)
    if has_worked or record["changes"] or plan.campaign.overlay or not before:
        return False
    if any(before.get(key) != record.get(key) for key in _SHOWN):
        return False
    try:
        return storage.read_bytes(storage.join(out, REPORT_NAME), -16).rstrip().endswith(b"</html>")
    except OSError:
        return False


def write_report(out: str, record: dict[str, Any], plan: RunPlan) -> None:
    from reproc.report.page import render_report  # matplotlib is slow to import

    formats: dict[str, tuple[str, ...]] = {}
    for output in plan.outputs:
        for product in output.products:
            formats[product.title] = (*formats.get(product.title, ()), output.format)
    results: dict[Product, Result] = {}
    for product in plan.products:
        inputs = {role: results[source] for role, source in product.inputs.items()}
        results[product] = _result(product, inputs, formats.get(product.title, ()), plan)
    paths = {output.path for output in plan.outputs}
    absent = {path for path in paths if not storage.exists(storage.join(out, path))}
    steps = [
        {**s, "outputs": [p for p in s["outputs"] if p not in absent]} for s in record["steps"]
    ]
    page = render_report(record | {"steps": steps}, list(results.values()), plan.campaign.overlay)
    storage.write_bytes(storage.join(out, REPORT_NAME), page.encode())


def _result(
    product: Product, inputs: dict[str, Result], formats: tuple[str, ...], plan: RunPlan
) -> Result:
    node, settings = product.node, product.entry.settings
    step = settings if isinstance(settings, StepSettings) else None
    return Result(
        name=product.name,
        use=step.use if step else "",
        sweep=product.sweep,
        parameters=step.parameters if step else {},
        inputs=inputs,
        formats=formats,
        stored=node.read is not None,
        times=None if node.summary else node.times,
        present=None if node.summary else node.present,
        load=partial(load, node),
        area=partial(plan.area_of, node),
    )
