"""The user's answers to what a trace file leaves open. Light to import, and plain enough for JSON."""

from collections.abc import Collection
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from orchestrator.model.trace import Trace


@dataclass(frozen=True)
class TraceFormat:
    unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    timezone: str | None = None
    encoding: str | None = None

    def read(self, path: str | Path, chains: Collection[str]) -> "Trace":
        from orchestrator.formats.trace.reader import read_trace

        return read_trace(Path(path), chains, **asdict(self))
