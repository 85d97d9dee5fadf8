"""Caches, plans and runs in words."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from reproc.cli.terminal import say
from reproc.wording import count, removed_text, size_text, some

_MOST_GAPS = 5
_MOST_SEGMENTS = 12
_MOST_SKIPPED = 200
_MOST_PATHS = 4
_STATES = {
    "planned": "the plan; nothing was written",
    "running": "running now, or killed; if killed, run the same command to go on",
    "interrupted": "interrupted; run the same command to go on",
}


def show_cache(summary: dict[str, Any], *, brief: bool = False) -> None:
    files = summary["files"]
    say(f"{summary['cache']}: {count(len(summary['series']), 'series')}")
    for series in summary["series"]:
        say(f"\n{series['title']}{'' if series['complete'] else ' (not wholly stacked)'}")
        details = [*_availability(series), *([] if brief else _details(series))]
        for line in details:
            say(f"  {line}")
    say(f"\n{count(files['total'], 'file')}: {files['used']:,} used, {files['skipped']:,} skipped.")
    if not brief:
        _show_skipped(summary["skipped"])


def show_run(record: dict[str, Any], *, skipped: bool = False) -> None:
    status = record["status"]
    say(f"{record['name']}: {_STATES.get(status, status)}")
    if record.get("error"):
        say(f"  {record['error']}")
    for name, one in record["inputs"].items():
        say(f"\ninput {name}: {'; '.join(one['series'])}")
        lines = [*_availability(one), *(f"repaired: {text}" for text in one["repairs"])]
        for line in lines + [f"{count(len(one['skipped']), 'file')} skipped"] * bool(
            one["skipped"]
        ):
            say(f"  {line}")
        _show_skipped(one["skipped"] if skipped else [])
    say("")
    for name, steps in groupby(record["steps"], lambda step: step["name"]):
        for line in _step(name, list(steps), status):
            say(line)
    for line in _notes(record, in_full=skipped):
        say(line)
    say(f"\n{_totals(record)}")


def kept_lines(kept: Sequence[dict[str, Any]]) -> Iterator[str]:
    for one in kept:
        what = "unfinished work of" if one["unfinished"] else "set aside on"
        held = f"{count(one['frames'], 'frame')}, {size_text(one['bytes'])}"
        yield f"  {one['result']}: {held}, {what} {one['since']}"


def _notes(record: dict[str, Any], in_full: bool) -> Iterator[str]:
    from reproc.campaign.run.changes import in_words

    if record["status"] == "planned" and (lines := in_words(record)):
        yield from ("", *lines)
    if failed := record.get("failed"):
        yield f"\n{count(len(failed), 'frame')} failed, to be tried again by the next run:"
        for one in failed[: _MOST_SKIPPED if in_full else _MOST_GAPS]:
            yield f"  {one['step']} at {one['time']}: {one['cause']}"
    if kept := record.get("kept"):
        size = size_text(sum(one["bytes"] for one in kept if not one["unfinished"]))
        yield f"\nKept beside the results (`reproc clean {record['out']}` frees {size}):"
        yield from kept_lines(kept)


def _availability(series: dict[str, Any]) -> Iterator[str]:
    frames = f"{series['present']:,} of {count(series['frames'], 'frame')}"
    yield f"{series['first']} to {series['last']}, {frames}"
    if gaps := series["gaps"]:
        shown = [first if first == last else f"{first} to {last}" for first, last in gaps]
        yield f"{count(len(gaps), 'gap')}: {some(shown, _MOST_GAPS)}"


def _details(series: dict[str, Any]) -> Iterator[str]:
    segments = series["segments"]
    for one in segments[:_MOST_SEGMENTS]:
        cadence = f"every {one['cadence']}" if one["cadence"] else "one time"
        period = f"{one['first']} to {one['last']}, " if segments[1:] else ""
        yield f"{period}{cadence}, {one['grid']}"
    if segments[_MOST_SEGMENTS:]:
        yield f"and {count(len(segments) - _MOST_SEGMENTS, 'more segment')}; see --json"
    yield from (f"repaired: {text}" for text in series["repairs"])


def _show_skipped(skipped: Sequence[dict[str, Any]]) -> None:
    for one in skipped[:_MOST_SKIPPED]:
        say(f"  {'partly ' * one['partly']}skipped {one['file']}: {one['reason']}")
    if skipped[_MOST_SKIPPED:]:
        say(f"  and {len(skipped) - _MOST_SKIPPED:,} more; see --json")


def _step(name: str, steps: list[dict[str, Any]], status: str) -> Iterator[str]:
    computed, reused, size = (sum(s[key] for s in steps) for key in ("computed", "reused", "bytes"))
    kind = ", ".join(
        filter(None, [steps[0]["use"], count(len(steps), "combination") * bool(steps[1:])])
    )
    verb = "computed" if status == "complete" else "to compute"
    yield f"step {name} ({kind or 'a copy'}): {count(computed, 'frame')} {verb}, {reused:,} reused"
    if removed := removed_text(steps):
        yield f"  {removed}"
    if status == "planned":
        reasons = dict.fromkeys(step["reason"] for step in steps if step["reason"])
        yield from (f"  why: {reason}" for reason in reasons)
    if paths := list(dict.fromkeys(path for step in steps for path in step["outputs"])):
        volume = f" ({size_text(size)} before compression)" if size and status == "planned" else ""
        yield f"  → {some(paths, _MOST_PATHS)}{volume}"


def _totals(record: dict[str, Any]) -> str:
    if record["status"] == "planned":
        work = record["work"]
        return (
            f"{count(work['files_read'], 'file')} to index, "
            f"{count(work['shards_to_stack'], 'shard')} to stack, "
            f"{count(work['batches'], 'batch')} to compute, "
            f"{count(len(work['exports']), 'file')} to export."
        )
    if record["status"] != "complete":
        return f"Started {record['started']}."
    return f"Done in {sum(record['timings'].values()):.1f} s. Report: {record['out']}/report.html"
