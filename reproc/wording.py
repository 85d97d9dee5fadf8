"""Counts, sizes and lists in words."""

from collections.abc import Sequence


def count(number: int, noun: str) -> str:
    ending = "es" if noun.endswith("ch") else "s"
    return f"{number:,} {noun}{ending * (number != 1 and not noun.endswith('s'))}"


def some(items: Sequence[str], most: int) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if items[most:] else "")


def size_text(size: float) -> str:
    size = float(f"{size:.3g}")
    power = min((len(str(int(size))) - 1) // 3, 5)
    return f"{size / 1000**power:.3g} {['bytes', 'kB', 'MB', 'GB', 'TB', 'PB'][power]}"
