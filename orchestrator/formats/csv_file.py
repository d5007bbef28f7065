"""Writes tables that read the same in pandas and in a spreadsheet."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence

_FORMULA_STARTS = ("=", "+", "-", "@")


def csv_text(rows: Iterable[Mapping[str, object]], columns: Sequence[str] | None = None) -> str:
    """Without `columns`, they are the first row's keys. None and NaN are empty cells."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if columns is not None:
        writer.writerow(columns)
    for row in rows:
        if columns is None:
            writer.writerow(columns := list(row))
        writer.writerow(_cell(row.get(name)) for name in columns)
    # Excel takes a file without a byte-order mark for its own code page. ASCII is spared the mark.
    return content if (content := text.getvalue()).isascii() else "\ufeff" + content


def _cell(value: object) -> object:
    if isinstance(value, float):
        return None if math.isnan(value) else f"{value + 0.0:.12g}"
    if isinstance(value, str):
        value = value.replace("\r\n", "\n").replace("\r", "\n")
        # A spreadsheet would run it as a formula, and shows it as text after an apostrophe.
        return f"'{value}" if value.startswith("\t") or value.lstrip().startswith(_FORMULA_STARTS) else value
    return value
