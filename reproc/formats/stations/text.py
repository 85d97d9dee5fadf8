"""A table in a text file: its encoding, separator and header are found, and its rows read.

Errors here leave it to the caller to name the file.
"""

import codecs
import csv
import gzip
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import IO, NamedTuple

import numpy as np
import pandas as pd

from reproc.errors import InputError, ParameterError, suggest
from reproc.formats.datasets.files import open_bytes

_SEPARATORS = (";", "\t", ",", "|", " ")  # the last stands for any run of blanks
_HEAD_LINES = 500
_CELLS = 300_000  # read at once
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Column(NamedTuple):
    """Each distinct cell once, since gauge tables repeat most of theirs."""

    texts: list[str]
    codes: np.ndarray

    def each(self, convert: Callable[[str], object], dtype: type = float) -> np.ndarray:
        return np.array([convert(text) for text in self.texts], dtype)[self.codes]


class TextTable(NamedTuple):
    url: str
    separator: str
    names: list[str]
    header_line: int  # counted from 0
    preamble: str

    def find(self, name: str) -> int | None:
        """A column by its name, or else by its name without the unit or remark in brackets."""
        for plain in (folded, bare):
            if len(found := [n for n, own in enumerate(self.names) if plain(own) == folded(name)]):
                if found[1:]:
                    raise InputError(f"two columns are called '{name}'. Rename one of them.")
                return found[0]
        return None

    def require(self, name: str, key: str = "columns") -> int:
        if (found := self.find(name)) is None:
            hint = suggest(name, filter(None, self.names))
            raise ParameterError(key, f"there is no column '{name}'. {hint}")
        return found

    def usual(self, names: Sequence[str]) -> int | None:
        return next((found for name in names if (found := self.find(name)) is not None), None)

    def blocks(self) -> Iterator[list[list[str]]]:
        """Rows of the header's length, without empty ones, remarks and repeats of the header."""
        with _opened(self.url) as lines:
            body = _rows(islice(lines, self.header_line + 1, None), self.separator)
            width = len(self.names)
            while rows := list(islice(body, max(_CELLS // width, 1))):
                if set(map(len, rows)) != {width}:
                    rows = [self._fitted(row) for row in rows if _has_data(row)]
                heads = {head for head in {row[0] for row in rows} if self._is_suspect(head)}
                kept = [row for row in rows if row[0] not in heads or self._is_data(row)]
                if kept:
                    yield kept

    def _is_suspect(self, head: str) -> bool:
        return not head.strip(' -="') or head.lstrip()[0] == "#" or _name(head) == self.names[0]

    def _is_data(self, row: list[str]) -> bool:
        return _has_data(row) and list(map(_name, row)) != self.names

    def _fitted(self, row: list[str]) -> list[str]:
        width, shown = len(self.names), clean(self.separator.join(row))[:80]
        if self.separator == " " and len(row) < width:
            raise InputError(
                f"the row '{shown}' has fewer cells than the header, and blanks do not show which "
                "is empty. Save the table with a separator such as a semicolon."
            )
        # Between blanks, the words of a name at the end of a row look like further cells.
        is_words = self.separator == " " and not re.search(r"\d", row[width - 1])
        if any(cell.strip() for cell in row[width:]) and not is_words:
            raise InputError(
                f"the row '{shown}' has more cells than the header has names. Put cells that hold "
                "the separator, as a decimal comma may, in quotes."
            )
        return (row + [""] * width)[:width]


def column_of(rows: list[list[str]], *numbers: int) -> Column:
    """Of several columns, their cells row by row."""
    cells = np.array([row[n] for row in rows for n in numbers], object)
    codes, texts = pd.factorize(cells)
    return Column([clean(text) for text in texts], codes)


def find_table(url: str, fits: Callable[[TextTable], int | None], wanted: str) -> TextTable:
    """The header is the first line that `fits`, with a digit below the column that this gives."""
    with _opened(url) as opened:
        lines = list(islice(opened, _HEAD_LINES))
    candidates = [
        (table, below)
        for separator in _SEPARATORS
        for table, below in _candidates(url, lines, separator)
    ]
    for table, below in candidates:
        column = fits(table)
        if column is not None and any(re.search(r"\d", "".join(r[column:][:1])) for r in below):
            return table
    plausible = [t for t, below in candidates if all(len(r) == len(t.names) for r in below)]
    worded = [t for t in plausible if not any(re.fullmatch(r"[-+\d.,: ]+", n) for n in t.names)]
    widest = max(worded, key=lambda one: (one.separator != " ", len(one.names)), default=None)
    if not widest:
        raise InputError("it holds no table with a header and rows. Add a line of column names.")
    raise ParameterError(
        "columns", f"no column is known to hold {wanted}. Name it among: {', '.join(widest.names)}."
    )


def _candidates(
    url: str, lines: list[str], separator: str
) -> Iterator[tuple[TextTable, list[list[str]]]]:
    """Each line of several cells, with the next rows that have data."""
    rows = [next(_rows([line], separator), []) for line in lines]
    filled = [number for number, row in enumerate(rows) if _has_data(row)]
    for number, row in enumerate(rows):
        below = [rows[n] for n in islice((n for n in filled if n > number), 2)]
        names = list(map(_name, row[1:] if separator == " " and row[:1] == ["#"] else row))
        if below and sum(map(bool, names)) and names[1:] and below[0][1:]:
            yield TextTable(url, separator, names, number, "".join(lines[:number])), below


def _rows(lines: Iterator[str] | list[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        return map(str.split, lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _has_data(row: list[str]) -> bool:
    return any(cell.strip(" -=\x1a") for cell in row) and not row[0].lstrip().startswith("#")


def _name(cell: str) -> str:
    return clean(cell).lstrip("#").strip()


def clean(cell: str) -> str:
    """Bytes that are no UTF-8 are taken for Windows' Western European."""
    if not cell.isascii():
        if re.search("[\udc80-\udcff]", cell):
            cell = cell.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
        cell = re.sub("[\ufeff\u200b]", "", cell)
    return cell.replace("\0", "").strip()  # exports of fixed width pad with NUL


def folded(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def bare(name: str) -> str:
    return folded(re.sub(r"\s*[(\[].*[)\]]\s*$", "", name))


@contextmanager
def _opened(url: str) -> Iterator[IO[str]]:
    with ExitStack() as stack:
        file = stack.enter_context(open_bytes(url))
        if _start(file)[:2] == b"\x1f\x8b":
            file = stack.enter_context(gzip.open(file))  # type: ignore[arg-type]
        start = _start(file)
        if start in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            raise InputError("it is a spreadsheet or a zip file. Save or unpack it as CSV.")
        marked = [encoding for mark, encoding in _MARKS.items() if start.startswith(mark)]
        if not marked and b"\0" in start[:2]:
            marked = ["utf-16-be" if start[0] == 0 else "utf-16-le"]
        try:
            errors = "strict" if marked else "surrogateescape"
            yield io.TextIOWrapper(file, next(iter(marked), "utf-8-sig"), errors)
        except (EOFError, csv.Error, UnicodeError) as error:
            raise InputError(f"it is cut short or damaged ({error}). Fetch it again.") from None


def _start(file: IO[bytes]) -> bytes:
    start = file.read(4)
    file.seek(0)
    return start
