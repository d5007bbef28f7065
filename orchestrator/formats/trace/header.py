"""Finds a trace's header among its first lines, and what each column holds."""

import csv
import difflib
import logging
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from orchestrator.model.errors import InputError
from orchestrator.model.units import rate_unit

MAX_COLUMNS = 5_000
MAX_LINE_LENGTH = 1_000_000
HEADER_SEARCH_LINES = 100

_DELIMITERS = ",;\t| "
_BRACKETED = re.compile(r"(.*?)[\s_]*[\[(]([^\[\]()]*)[\])]", re.DOTALL)
_SUFFIXED = re.compile(r"(.*?)(?:\s+in\s+|\s*[,/]\s+|[\s_])(\S+)", re.DOTALL)
_CHAIN_LABEL = re.compile(r'\bchain="((?:[^"\\]|\\.)*)"')
_TIME_WORDS = {"time", "timestamp", "datetime", "date time", "date/time", "date", "day", "t", "ts", "seconds"}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Column:
    index: int
    unit: str | None  # as the heading spells it


@dataclass(frozen=True)
class Header:
    line: int  # from 1
    delimiter: str
    cells: Sequence[str]
    time: Sequence[Column]  # two where the date and the time of day stand apart
    chains: dict[str, Column]


def plain(text: str) -> str:
    """Text as it reads, whatever its letter case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).replace("\u200b", "").casefold().split())


def find_header(lines: Sequence[str], chains: Collection[str], source: str) -> Header:
    """The line that names the most chains. Titles and comments may stand above it."""
    names = _Names(chains)
    best: tuple[int, int, str, list[str]] = (0, 0, ",", [])
    for number, line in enumerate(lines, start=1):
        for delimiter, cells in _splits(line, f"{source}:{number}"):
            named = len({found[0] for cell in cells if (found := names.match(cell))})
            # Any sentence splits at its spaces, so a title that lists the chains needs more than that.
            if delimiter == " " and not any(_is_time(cell) for cell in cells[:1]):
                continue
            score = 2 * named + any(map(_is_time, cells)) if named else 0
            if score > best[0]:
                best = (score, number, delimiter, cells)
        if best[0] > 2 * len(chains):
            break
    score, number, delimiter, cells = best
    if not score:
        first = next((line.strip() for line in lines if line.strip()), "")
        wanted = ", ".join(f"{name} [Mbps]" for name in list(chains)[:4])
        raise InputError(
            f'{source}: has no header that names a chain of the scenario. It begins "{first[:60]}", '
            f'and needs a line like "time, {wanted}".'
        )
    return _columns(number, delimiter, cells, names, f"{source}:{number}")


def _splits(line: str, place: str) -> Iterator[tuple[str, list[str]]]:
    for delimiter in _DELIMITERS:
        if delimiter not in line:
            continue
        if len(line) > MAX_LINE_LENGTH or line.count(delimiter) > MAX_COLUMNS * (
            3 if delimiter == " " else 1
        ):
            raise InputError(
                f"{place}: passes the limit of {MAX_COLUMNS:,} columns or {MAX_LINE_LENGTH:,} characters."
            )
        try:
            cells = next(
                csv.reader([line.strip(" \n").lstrip("#")], delimiter=delimiter, skipinitialspace=True)
            )
        except csv.Error:
            continue
        if delimiter == " ":  # a unit belongs to the name before it
            cells = re.sub(r"\n(?=[\[(])", " ", "\n".join(cells)).split("\n")
        if len(cells) > 1:
            yield delimiter, [cell.strip() for cell in cells]


def _readings(heading: str) -> Iterator[tuple[str, str | None]]:
    """Each way to take a heading as a name and a unit."""
    yield heading, None
    if len(heading) > 400:
        return
    if found := _BRACKETED.fullmatch(heading):
        yield found[1], found[2].strip()
    if (found := _SUFFIXED.fullmatch(heading)) and rate_unit(found[2]):
        yield found[1], found[2]


def _is_time(heading: str) -> bool:
    return any(plain(name.replace("_", " ")) in _TIME_WORDS for name, _ in _readings(heading))


class _Names:
    def __init__(self, chains: Collection[str]) -> None:
        self.chains = dict.fromkeys(chains)
        self._by_plain: dict[str, list[str]] = {}
        for name in chains:
            self._by_plain.setdefault(plain(name), []).append(name)

    def match(self, heading: str) -> tuple[str, str | None] | None:
        """The chain that a heading names, and its unit."""
        readings = list(_readings(heading.strip("'")))
        if label := _CHAIN_LABEL.search(heading[:2000]):  # Grafana's name for a Prometheus series
            readings.append((re.sub(r"\\(.)", r"\1", label[1]), readings[-1][1]))
        for name, unit in [(heading, None), *readings]:
            if name in self.chains:
                return name, unit
            if len(alike := self._by_plain.get(plain(name), [])) == 1:
                return alike[0], unit
        return None


def _columns(line: int, delimiter: str, cells: list[str], names: _Names, place: str) -> Header:
    chains: dict[str, Column] = {}
    others: list[int] = []
    for index, cell in enumerate(cells):
        found = names.match(cell)
        if not found:
            others.append(index)
        elif found[0] in chains:
            raise InputError(f'{place}: two columns are for chain "{found[0]}". Remove one.')
        else:
            chains[found[0]] = Column(index, found[1])
    time = [index for index in others if _is_time(cells[index])]
    if not time and 0 not in others:
        raise InputError(f'{place}: has no time column. Put one first, or name it "time".')
    if not (len(time) == 2 and any(plain(cells[index]) in ("date", "day") for index in time)):
        time = time[:1] or [0]
    time.sort(key=lambda index: plain(cells[index]) not in ("date", "day"))
    unused = [cells[index] for index in others if index not in time and cells[index]]
    _report_leftovers(unused, [name for name in names.chains if name not in chains], place)
    time_columns = [Column(index, list(_readings(cells[index]))[-1][1]) for index in time]
    return Header(line, delimiter, cells, time_columns, chains)


def _report_leftovers(headings: list[str], absent: list[str], place: str) -> None:
    for heading in headings[:20]:
        name = plain(list(_readings(heading))[-1][0])[:100]
        if close := difflib.get_close_matches(name, absent, n=1, cutoff=0.75):
            raise InputError(f'{place}: the column "{heading[:60]}" is no chain. Did you mean "{close[0]}"?')
    if headings:
        log.warning("%s: ignoring columns that are no chain: %s.", place, _some(headings))
    if absent:
        log.warning("%s: these chains have no column: %s.", place, _some(absent))


def _some(names: list[str]) -> str:
    return ", ".join(repr(name[:60]) for name in names[:8]) + (", …" if len(names) > 8 else "")
