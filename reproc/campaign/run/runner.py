"""`run`: a campaign file, from its archives to its outputs."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from reproc import storage
from reproc.campaign.definition.campaign import Campaign, read_campaign, read_profile
from reproc.campaign.definition.entries import Entry
from reproc.campaign.inputs.archives import Intake
from reproc.campaign.plan.needs import needs_of
from reproc.campaign.plan.nodes import Node
from reproc.campaign.results import state
from reproc.campaign.results.folder import RunFolder
from reproc.campaign.results.kept import Kept
from reproc.campaign.run import changes
from reproc.campaign.run.batches import Batcher
from reproc.campaign.run.ownership import refuse_another
from reproc.campaign.run.phases import Agenda
from reproc.campaign.run.provenance import Record
from reproc.errors import ReprocError, warn
from reproc.execution.jobs import on_threads
from reproc.execution.settings import ClusterSettings
from reproc.execution.workers import Workforce
from reproc.progress import Progress
from reproc.stack.indexing import report_skipped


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
    `cluster`, to the campaign's own cluster, to the current dask client, or else to a process per
    core. With `strict`, a skipped file is an error. Unless you `accept_loss`, so is an archive
    from which a folder or many files have vanished.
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
    record = Record(progress)
    with record.collecting_warnings():
        job = _Run(read_campaign(path, options.changes), options, record, progress)
        return job.plan() if options.dry_run else job.run()


class _Run:
    def __init__(
        self, campaign: Campaign, options: Options, record: Record, progress: Progress
    ) -> None:
        self._campaign, self._record, self._progress = campaign, record, progress
        self._strict, self._settings = options.strict, _cluster(campaign, options)
        self._out = storage.locate(options.out or f"out/{storage.safe_name(campaign.name)}")
        self._needs = needs_of(campaign)
        self._intake = Intake(campaign, self._needs, self._out, accept_loss=options.accept_loss)
        self._sources: dict[Entry, dict[str, Node]] = {}
        refuse_another(campaign, self._out, state.last_record(self._out))
        record.describe(campaign, self._out)

    def plan(self) -> dict[str, Any]:
        with state.reading(self._out) as folder, self._intake as intake, on_threads() as mapper:
            intake.catalogue(mapper, self._progress, dry=True)
            self._sources = intake.nodes()
            agenda = self._agenda(folder, Kept(folder), {})
            self._report_skipped()
            self._record.describe_plan(intake, agenda, files=False)
            self._record.content |= changes.announce(agenda.changes(), self._out)
            self._record.content["work"] = {
                "files_read": intake.files_read,
                "shards_to_stack": intake.pending_shards(),
                "batches": sum(len(phase.batches()) for phase in agenda.phases),
                "exports": [export.path for export in agenda.exports if export.is_due],
            }
        return self._record.snapshot("planned")

    def run(self) -> dict[str, Any]:
        intake = self._intake
        workforce = Workforce(self._settings, intake.readable, intake.writable, self._progress)
        with state.writing(self._out) as folder, workforce:
            storage.remove_drafts(self._out)
            kept = Kept(folder)
            agenda = self._take_in(folder, kept, workforce)
            agenda.claim()
            self._record.write(self._out, "running")
            try:
                self._finish(self._compute(folder, kept, agenda, workforce))
            except BaseException as error:
                self._record_failure(error)
                raise
            return self._record.write(self._out, "complete")

    def _take_in(self, folder: RunFolder, kept: Kept, workforce: Workforce) -> Agenda:
        record = self._record
        with self._intake as intake, record.timing("index"):
            intake.catalogue(workforce.map, self._progress)
            self._sources = intake.nodes()
            agenda = self._agenda(
                folder, kept, {}
            )  # before stacking, so that a mistake shows early
            if self._strict:
                self._report_skipped()
            record.content |= changes.announce(agenda.changes(), self._out)
            for line in changes.in_words(record.content):
                self._progress.note(line)
            if intake.stack(workforce.map, self._progress):
                self._sources = intake.nodes()
                agenda = self._agenda(folder, kept, {})
            self._report_skipped()
            record.describe_plan(intake, agenda, files=True)
        return agenda

    def _compute(
        self, folder: state.WritableFolder, kept: Kept, agenda: Agenda, workforce: Workforce
    ) -> Agenda:
        """Gives the agenda that was completed, which leaves out the frames that failed."""
        record, batcher = self._record, Batcher(folder, workforce, self._progress)
        with record.timing("compute"):
            batcher.failures.watch(agenda.products)
            while not all(map(batcher.run, agenda.phases)):
                agenda = self._agenda(folder, kept, batcher.failures.causes)
                batcher.failures.watch(agenda.products)
        record.describe_failures(batcher.failures.listed())
        work = {"batches": batcher.batches, "largest_graph": batcher.largest_graph}
        record.content["work"] = {"files_read": self._intake.files_read, **work}
        return agenda

    def _finish(self, agenda: Agenda) -> None:
        from reproc.campaign.run.reporting import write_report  # matplotlib is slow to import

        with self._record.timing("export"):
            for export in agenda.exports:
                if export.is_due:
                    self._progress.begin(f"writing {export.path}", 1)
                export.complete()
                if export.is_due:
                    self._progress.advance()
            agenda.tidy()
        with self._record.timing("report"):
            write_report(self._out, self._record.snapshot("complete"), agenda)

    def _record_failure(self, error: BaseException) -> None:
        stopped = isinstance(error, KeyboardInterrupt)
        self._record.content["error"] = None if stopped else str(error)
        with suppress(OSError, ReprocError):  # the disk may be full
            self._record.write(self._out, "interrupted" if stopped else "failed")

    def _agenda(
        self, folder: RunFolder, kept: Kept, failed: Mapping[str, Collection[int]]
    ) -> Agenda:
        return Agenda(self._campaign, self._needs, self._sources, folder, kept, failed)

    def _report_skipped(self) -> None:
        report_skipped(self._intake.skipped(), self._strict, f"reproc status {self._out}")


def _cluster(campaign: Campaign, options: Options) -> ClusterSettings | None:
    settings = read_profile(options.cluster) if options.cluster else campaign.cluster
    if options.workers is None and options.scheduler is None:
        return settings
    return (settings or ClusterSettings()).overridden(options.workers, options.scheduler)
