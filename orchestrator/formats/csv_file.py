"""Writes tables that read the same in pandas and in a spreadsheet."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import IO

_FORMULA_STARTS = ("=", "+", "-", "@")


def csv_text(rows: Sequence[Mapping[str, object]]) -> str:
    """The columns are the first row's keys."""
    write_rows(text := io.StringIO(), rows, list(rows[0]))
    # Excel takes a file without a byte-order mark for its own code page. ASCII is spared the mark.
    return content if (content := text.getvalue()).isascii() else "\ufeff" + content


def write_rows(file: IO[str], rows: Iterable[Mapping[str, object]], columns: Sequence[str]) -> None:
    """None and NaN are empty cells."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, float):
        return None if math.isnan(value) else f"{value + 0.0:.12g}"
    if isinstance(value, str):
        value = value.replace("\r\n", "\n").replace("\r", "\n")
        # A spreadsheet would run it as a formula, and shows it as text after an apostrophe.
        return f"'{value}" if value.startswith("\t") or value.lstrip().startswith(_FORMULA_STARTS) else value
    return value
