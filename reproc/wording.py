"""Counts, sizes and lists in words."""

from collections.abc import Mapping, Sequence
from typing import Any


def count(number: int, noun: str) -> str:
    ending = "es" if noun.endswith("ch") else "s"
    return f"{number:,} {noun}{ending * (number != 1 and not noun.endswith('s'))}"


def some(items: Sequence[str], most: int) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if items[most:] else "")


def size_text(size: float) -> str:
    size = float(f"{size:.3g}")
    power = min((len(str(int(size))) - 1) // 3, 5)
    return f"{size / 1000**power:.3g} {['bytes', 'kB', 'MB', 'GB', 'TB', 'PB'][power]}"


def removed_text(steps: Sequence[Mapping[str, Any]]) -> str:
    """What the steps of a run.json, which are variants of one, took of the rain; "" if unknown."""
    measures = [step["measures"] for step in steps if step.get("measures", {}).get("original_rain")]
    shares = sorted(100 * own["removed_rain"] / own["original_rain"] for own in measures)
    span = " to ".join(dict.fromkeys(f"{share:.1f}" for share in shares[:1] + shares[-1:]))
    return f"removed {span} % of the rain" if shares else ""
