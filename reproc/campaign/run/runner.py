"""`run`: a campaign file, from its archives to its outputs."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from reproc import storage
from reproc.campaign.definition.campaign import Campaign, read_campaign, read_profile
from reproc.campaign.definition.entries import Entry
from reproc.campaign.inputs.archives import CampaignInputs
from reproc.campaign.plan.needs import needs_of
from reproc.campaign.plan.nodes import Node
from reproc.campaign.results import state
from reproc.campaign.results.folder import RunFolder
from reproc.campaign.results.kept import Kept
from reproc.campaign.run import changes
from reproc.campaign.run.batches import BatchRunner
from reproc.campaign.run.phases import RunPlan
from reproc.campaign.run.provenance import Provenance, refuse_another
from reproc.campaign.run.reporting import is_report_current, write_report
from reproc.errors import ReprocError, warn
from reproc.execution.settings import ClusterSettings
from reproc.execution.workers import Workers
from reproc.progress import Progress
from reproc.stack.indexing import report_skipped

_SMALL_JOB = 30  # seconds; a run that takes longer gets a cluster


@dataclass(frozen=True)
class Options:
    out: storage.Location | None = None
    changes: Mapping[str, Any] = field(default_factory=dict)
    dry_run: bool = False
    workers: int | None = None
    scheduler: str | None = None
    cluster: storage.Location | None = None
    strict: bool = False
    accept_loss: bool = False


def run(
    campaign: storage.Location,
    *,
    out: storage.Location | None = None,
    set: Mapping[str, Any] | None = None,
    dry_run: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: storage.Location | None = None,
    strict: bool = False,
    accept_loss: bool = False,
) -> dict[str, Any]:
    """Run a campaign file, and return the content of its run.json.

    `out` defaults to out/NAME. Only what is missing or out of date there is computed. `set`
    changes keys, as in {"inputs.radar.archive": path}. With `dry_run` nothing is written, and the
    plan is returned. The work goes to `workers` new processes, to `scheduler`, to the profile
    `cluster`, to the campaign's own cluster, to the current dask client, or else to threads,
    and after half a minute to a process per core. With `strict`, a skipped file is an error. Unless
    you `accept_loss`, so is an archive from which a folder or many files have vanished.
    """
    options = Options(out, set or {}, dry_run, workers, scheduler, cluster, strict, accept_loss)
    record = run_campaign(campaign, options, Progress())
    for text in record["warnings"]:
        warn(text)
    for name, one in record["inputs"].items():
        for repair in one["repairs"]:
            warn(f"input {name}: {repair}")
    return record


def run_campaign(path: storage.Location, options: Options, progress: Progress) -> dict[str, Any]:
    provenance = Provenance(progress)
    with provenance.collecting_warnings():
        job = _Runner(read_campaign(path, options.changes), options, provenance, progress)
        return job.dry_run() if options.dry_run else job.run()


class _Runner:
    def __init__(
        self, campaign: Campaign, options: Options, provenance: Provenance, progress: Progress
    ) -> None:
        self._campaign, self._provenance, self._progress = campaign, provenance, progress
        self._strict, self._settings = options.strict, _cluster(campaign, options)
        self._out = storage.locate(options.out or f"out/{storage.safe_name(campaign.name)}")
        self._needs = needs_of(campaign)
        self._inputs = CampaignInputs(
            campaign, self._needs, self._out, accept_loss=options.accept_loss
        )
        self._sources: dict[Entry, dict[str, Node]] = {}
        self._last_record = state.last_record(self._out)
        refuse_another(campaign, self._out, self._last_record)
        provenance.describe(campaign, self._out)

    def dry_run(self) -> dict[str, Any]:
        threads = Workers(borrow=False)
        with state.reading(self._out) as folder, self._inputs as inputs, threads:
            inputs.catalogue(threads.map, self._progress, dry=True)
            self._sources = inputs.nodes()
            plan = self._plan_for(folder, Kept(folder), {})
            self._report_skipped()
            self._provenance.describe_plan(inputs, plan, files=False)
            self._provenance.content |= changes.announce(plan.changes(), self._out)
            self._provenance.content["work"] = {
                "files_read": inputs.files_read,
                "shards_to_stack": inputs.pending_shards(),
                "batches": sum(len(phase.batches()) for phase in plan.phases),
                "exports": [export.path for export in plan.exports if export.is_due],
            }
        return self._provenance.snapshot("planned")

    def run(self) -> dict[str, Any]:
        inputs = self._inputs
        # A user's own code may crash its process, which must then be a worker.
        patience = 0 if self._campaign.runs_own_code else _SMALL_JOB
        workers = Workers(
            self._settings, inputs.readable, inputs.writable, self._progress, patience
        )
        with state.writing(self._out) as folder, workers:
            storage.remove_drafts(self._out)
            kept = Kept(folder)
            plan = self._read_inputs(folder, kept, workers)
            plan.claim()
            self._provenance.write(self._out, "running")
            try:
                self._finish(self._compute(folder, kept, plan, workers))
            except BaseException as error:
                self._record_failure(error)
                raise
            return self._provenance.write(self._out, "complete")

    def _read_inputs(self, folder: RunFolder, kept: Kept, workers: Workers) -> RunPlan:
        provenance = self._provenance
        with self._inputs as inputs, provenance.timing("index"):
            inputs.catalogue(workers.map, self._progress)
            self._sources = inputs.nodes()
            plan = self._plan_for(folder, kept, {})  # before stacking, so mistakes show early
            if self._strict:
                self._report_skipped()
            provenance.content |= changes.announce(plan.changes(), self._out)
            for line in changes.in_words(provenance.content):
                self._progress.note(line)
            if inputs.stack(workers.map, self._progress):
                self._sources = inputs.nodes()
                plan = self._plan_for(folder, kept, {})
            self._report_skipped()
            provenance.describe_plan(inputs, plan, files=True)
        return plan

    def _compute(
        self, folder: state.WritableFolder, kept: Kept, plan: RunPlan, workers: Workers
    ) -> RunPlan:
        """Gives the plan that was completed, which leaves out the frames that failed."""
        provenance, runner = self._provenance, BatchRunner(folder, workers, self._progress)
        with provenance.timing("compute"):
            runner.failures.watch(plan.products)
            while not all(map(runner.run, plan.phases)):
                plan = self._plan_for(folder, kept, runner.failures.causes)
                runner.failures.watch(plan.products)
        provenance.describe_failures(runner.failures.listed())
        provenance.describe_measures(folder, plan)
        work = {"batches": runner.batches, "largest_graph": runner.largest_graph}
        provenance.content["work"] = {"files_read": self._inputs.files_read, **work}
        return plan

    def _finish(self, plan: RunPlan) -> None:
        with self._provenance.timing("export"):
            for export in plan.exports:
                if export.is_due:
                    self._progress.begin(f"writing {export.path}", 1)
                export.complete()
                if export.is_due:
                    self._progress.advance()
            plan.tidy()
        with self._provenance.timing("report"):
            record = self._provenance.snapshot("complete")
            if not is_report_current(self._out, self._last_record, record, plan):
                write_report(self._out, record, plan)

    def _record_failure(self, error: BaseException) -> None:
        stopped = isinstance(error, KeyboardInterrupt)
        self._provenance.content["error"] = None if stopped else str(error)
        with suppress(OSError, ReprocError):  # the disk may be full
            self._provenance.write(self._out, "interrupted" if stopped else "failed")

    def _plan_for(
        self, folder: RunFolder, kept: Kept, failed: Mapping[str, Collection[int]]
    ) -> RunPlan:
        return RunPlan(self._campaign, self._needs, self._sources, folder, kept, failed)

    def _report_skipped(self) -> None:
        report_skipped(self._inputs.skipped(), self._strict, f"reproc status {self._out}")


def _cluster(campaign: Campaign, options: Options) -> ClusterSettings | None:
    settings = read_profile(options.cluster) if options.cluster else campaign.cluster
    if options.workers is None and options.scheduler is None:
        return settings
    return (settings or ClusterSettings()).overridden(options.workers, options.scheduler)
