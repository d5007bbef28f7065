"""Reads a CSV of rates over time, as monitoring systems and spreadsheets save it."""

import csv
import logging
import re
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from orchestrator.formats.text import decode, read_bytes
from orchestrator.formats.trace.header import HEADER_SEARCH_LINES, MAX_LINE_LENGTH, Header, find_header, plain
from orchestrator.formats.trace.numbers import Decimals, RateColumn, unit_size
from orchestrator.formats.trace.times import BadTime, read_times
from orchestrator.model.errors import InputError
from orchestrator.model.schedule import parse_timezone
from orchestrator.model.trace import Floats, Trace
from orchestrator.model.units import rate_unit

MAX_BYTES = 64 * 2**20
MAX_ROWS = 1_500_000
MAX_CELLS = 20_000_000
LONE_ROW_SECONDS = 60.0

_SUMMARY = re.compile(r"#|(?:grand )?(?:total|sum|average|avg|mean|min|max)\w*:?$", re.IGNORECASE)

log = logging.getLogger(__name__)


def read_trace(
    path: Path,
    chains: Collection[str],
    unit: str | None = None,
    *,
    date_order: str | None = None,
    decimal: str | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
) -> Trace:
    """The columns of these chains. The options answer what the file leaves open."""
    text = decode(read_bytes(path, MAX_BYTES), str(path), encoding, 'name its code page with "--encoding"')
    return parse_trace(
        text, chains, unit, str(path), date_order=date_order, decimal=decimal, timezone=timezone
    )


def parse_trace(
    text: str,
    chains: Collection[str],
    unit: str | None = None,
    source: str = "trace",
    *,
    date_order: str | None = None,
    decimal: str | None = None,
    timezone: str | None = None,
) -> Trace:
    if not text or text.isspace():
        raise InputError(f"{source}: is empty.")
    if (line_count := text.count("\n")) > MAX_ROWS:
        raise InputError(f"{source}: has more than the limit of {MAX_ROWS:,} rows.")
    _check_line_lengths(text, source)
    zone = parse_timezone(timezone) if timezone else None
    header = find_header(list(islice(_lines(text), HEADER_SEARCH_LINES)), chains, source)
    if line_count * len(header.chains) > MAX_CELLS:
        raise InputError(f"{source}: has more than the limit of {MAX_CELLS:,} rates.")
    table = _Table(header, source, unit, decimal)
    table.read(text)
    try:
        times, offsets = read_times(table.times, header.time[0].unit, date_order, zone)
    except BadTime as error:
        raise InputError(f"{source}:{table.lines[error.row]}: {error}") from None
    order = np.argsort(times, kind="stable")
    times, rates = times[order], table.rates()[order]
    first_rows, rates = _merge_repeats(times, rates, np.array(table.lines)[order], source)
    if np.isnan(rates).all():
        raise InputError(f"{source}: has no rates: every cell is empty.")
    offsets = None if offsets is None else offsets[order][first_rows]
    return _with_gaps(times[first_rows], dict(zip(header.chains, rates.T, strict=True)), offsets, timezone)


def _check_line_lengths(text: str, source: str) -> None:
    start = 0
    while len(text) - start > MAX_LINE_LENGTH:
        if (end := text.rfind("\n", start, start + MAX_LINE_LENGTH + 1)) < 0:
            line = text.count("\n", 0, start) + 1
            raise InputError(f"{source}:{line}: is longer than the limit of {MAX_LINE_LENGTH:,} characters.")
        start = end + 1


def _lines(text: str) -> Iterator[str]:
    return (found[0] for found in re.finditer(r".*\n|.+", text))


class _Table:
    """The rows below the header. Rates become numbers at once, which keeps memory near the file's size."""

    def __init__(self, header: Header, source: str, unit: str | None, decimal: str | None) -> None:
        self.times: list[str] = []
        self.lines: list[int] = []
        self._header, self._source = header, source
        self._decimals = Decimals(decimal, header.delimiter)
        given = unit_size(unit) if unit else None
        self._columns: list[tuple[str, int, RateColumn]] = []
        for name, column in header.chains.items():
            try:
                size = unit_size(column.unit) if column.unit else given
            except InputError as error:
                raise InputError(f'{source}:{header.line}: column "{name}": {error}') from None
            if given and size != given:
                log.warning('%s: column "%s" states %s, which outranks --unit.', source, name, column.unit)
            self._columns.append((name, column.index, RateColumn(self._decimals, size)))

    def read(self, text: str) -> None:
        header = self._header
        below = islice(_lines(text), header.line, None)
        reader = csv.reader(below, delimiter=header.delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                self._add(cells, header.line + reader.line_num)
        except csv.Error:
            line = self.lines[-1] + 1 if self.lines else header.line + 1
            raise InputError(
                f"{self._source}:{line}: has a quote that is never closed, or is not CSV."
            ) from None
        if not self.times:
            raise InputError(f"{self._source}: has a header and no rows.")

    def rates(self) -> Floats:
        grouping = self._decimals.grouping_mark(self._source)
        return np.column_stack([column.rates(grouping) for _, _, column in self._columns])

    def _add(self, cells: list[str], line: int) -> None:
        header, width = self._header, len(self._header.cells)
        if not "".join(cells).strip():
            return
        if header.delimiter == " " and len(cells) > width and ":" in cells[1]:
            cells[:2] = [" ".join(cells[:2])]
        filled = len(cells)
        cells += [""] * (width - filled)
        time = " ".join([cells[column.index] for column in header.time]).strip().strip("'\u200b")
        if not time[:1].isdigit() and self._is_no_data(time, cells, line):
            return
        if "".join(cells[width:]).strip():
            raise InputError(
                f"{self._source}:{line}: has {filled} cells, and the header has {width}. "
                "A number with a comma in it needs quotes, or semicolons between the cells."
            )
        if filled == 1 and re.search(r"[;\t|]|,.*,", time):
            raise InputError(
                f"{self._source}:{line}: lacks the {header.delimiter!r} that parts the header's cells."
            )
        for name, index, column in self._columns:
            try:
                column.add(cells[index], line)
            except InputError as error:
                raise InputError(f'{self._source}:{line}: column "{name}": {error}') from None
        self.times.append(time)
        self.lines.append(line)

    def _is_no_data(self, time: str, cells: list[str], line: int) -> bool:
        """Comments, totals, a row of units, and the header again where files were joined."""
        if _SUMMARY.match(time) or cells[0].startswith("#"):
            return True
        if [plain(cell) for cell in cells] == [plain(cell) for cell in self._header.cells]:
            return True
        units = [cells[index].strip(" []()")[:40] for _, index, _ in self._columns]
        if not self.times and any(units) and not any(map(str.isdigit, time + "".join(units))):
            self._take_units(units, line)
            return True
        if time and not any(cell.strip() for cell in cells[1:]) and len(cells[0].split()) > 1:
            log.warning("%s:%d: ignoring a line with no rates: %r.", self._source, line, time[:60])
            return True
        return False

    def _take_units(self, units: list[str], line: int) -> None:
        for (name, _, column), unit in zip(self._columns, units, strict=True):
            size, stated = rate_unit(unit), self._header.chains[name].unit
            if size and stated and size != column.unit:
                raise InputError(
                    f'{self._source}:{line}: column "{name}" has two units, {stated} and {unit}.'
                )
            if unit and not size:
                log.warning(
                    '%s:%d: column "%s": ignoring %r, which is no unit.', self._source, line, name, unit
                )
            column.unit = size or column.unit


def _merge_repeats(times: Floats, rates: Floats, lines: Floats, source: str) -> tuple[np.ndarray, Floats]:
    """Rows of one time become one row, unless they disagree."""
    first_rows = np.flatnonzero(np.diff(times, prepend=-np.inf) > 0)
    if len(first_rows) == len(times):
        return first_rows, rates
    highest = np.fmax.reduceat(rates, first_rows)
    clashes = (highest > np.fmin.reduceat(rates, first_rows)).any(axis=1)
    if clashes.any():
        row = first_rows[clashes.argmax()]
        raise InputError(
            f"{source}:{lines[row + 1]}: repeats the time of line {lines[row]} with other rates. "
            'If the clocks went back then, name the zone, as in "--timezone Europe/Prague".'
        )
    return first_rows, highest


def _with_gaps(
    times: Floats, rates: dict[str, Floats], offsets: Floats | None, timezone: str | None
) -> Trace:
    """Where a monitor with a steady pace skipped rows it was blind, so its last row does not hold."""
    steps = np.diff(times)
    step = float(np.median(steps)) if len(steps) else LONE_ROW_SECONDS
    end = float(times[-1]) + step
    if offsets is not None and len(steps) >= 10 and np.mean(np.abs(steps - step) < step / 10) >= 0.8:
        after = np.flatnonzero(steps > 1.9 * step)
        times, offsets = (
            np.insert(times, after + 1, times[after] + step),
            np.insert(offsets, after + 1, offsets[after]),
        )
        rates = {name: np.insert(column, after + 1, np.nan) for name, column in rates.items()}
    return Trace(times, rates, end, offsets, timezone)
