"""Rows and numbers of a text table, however a spreadsheet or an instrument saved it."""

import codecs
import csv
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from sionna_ris_bf.errors import InputError

_MAX_BYTES = 2**28
_SNIFFED_LINES = 200
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d+|\.)?|[.,]\d+)([eE][+-]?\d+)?")
# A spreadsheet's errors, such as #N/A and #REF!, start like a comment.
_COMMENT = re.compile(r"\s*(#(?!N/A|NV|[A-Z/0]+[!?]|#+[,;\t])|!|%|//|```)+")


class LineError(InputError):
    """A refusal of one line of a file, whose name `naming` adds."""

    def __init__(self, line: int, reason: str) -> None:
        super().__init__(f"line {line}: {reason}")


class Row(NamedTuple):
    """One line that is not empty. A ``comment`` has lost its mark, and may still be the header."""

    line: int
    fields: list[str]
    comment: bool

    def field(self, column: int) -> str:
        return self.fields[column] if column < len(self.fields) else ""


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before every refusal."""
    try:
        yield
    except LineError as error:
        raise InputError(f"{path}, {error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_lines(path: Path) -> list[str]:
    """The file's lines, with typographic signs and digits made plain."""
    try:
        if not path.is_file():
            state = "is not a file" if path.exists() else "does not exist"
            raise InputError(f"it {state}; give the path of each file")
        if path.stat().st_size > _MAX_BYTES:
            raise InputError(f"it is above the limit of {_MAX_BYTES >> 20} MiB; save fewer rows")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"it cannot be opened: {error.strerror}") from error
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("it is not plain text; export it as CSV, in UTF-8")
    if not text.strip():
        raise InputError("it is empty; export the table again")
    text = unicodedata.normalize("NFKC", text.replace("º", "°"))
    return re.split(r"\r\n|\r|\n", re.sub("[−–]", "-", text).rstrip("\x1a"))


def read_rows(lines: Sequence[str]) -> list[Row]:
    """The lines, split at the separator that turns the most of them into numbers."""

    def score(separator: str) -> tuple[int, int]:
        rows = _split(lines[:_SNIFFED_LINES], separator) + _split(lines[-10:], separator)
        numbers = sum(sum(map(is_number, row.fields)) for row in rows if is_numeric(row))
        # Even with no row of numbers the header is wanted, so as to name the true fault.
        return numbers, 0 if separator == " " else sum(len(row.fields) for row in rows)

    return _split(lines, max(";\t, ", key=score))


def _split(lines: Sequence[str], separator: str) -> list[Row]:
    rows = []
    for line, text in enumerate(lines, 1):
        mark = _COMMENT.match(text)
        text = text[mark.end() :] if mark else text
        if separator == " ":
            # A unit in brackets belongs to the name before it.
            text = re.sub(r"(?<=[^\W\d])\s+(?=[(\[])", "", text.strip()).replace("\t", " ")
        try:
            fields = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise LineError(line, f"{error}; export the table as CSV") from error
        fields = [field.strip() for field in fields]
        while fields and not fields[-1]:
            fields.pop()
        if fields:
            rows.append(Row(line, fields, bool(mark)))
    return rows


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def is_numeric(row: Row) -> bool:
    """Whether more than half of the row's entries are numbers."""
    return 2 * sum(map(is_number, row.fields)) > sum(map(bool, row.fields))


def number(text: str, line: int, what: str) -> float:
    """``text`` as a finite number, with a decimal point or a decimal comma."""
    if is_number(text) and math.isfinite(value := float(text.replace(",", "."))):
        return value
    found = f"holds {text[:40]!r}" if text else "is empty"
    raise LineError(
        line,
        f"{what} {found}; write a plain number there, such as -0.25, with no unit "
        "and no thousands separator",
    )


def require_one_decimal_mark(rows: Sequence[Row], columns: Sequence[int]) -> None:
    """Refuse commas beside points, since one of the two then separates thousands."""
    seen: dict[str, str] = {}
    for row in rows:
        for text in map(row.field, columns):
            seen.update({mark: text for mark in ".," if mark in text and is_number(text)})
        if len(seen) == 2:
            raise LineError(
                row.line,
                f"the table has both {seen['.']!r} and {seen[',']!r}; use one "
                "decimal mark throughout, and no thousands separator",
            )
