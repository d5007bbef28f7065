"""What a lab's processes need to know of it, kept in its private folder."""

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path

from pydantic import TypeAdapter

from orchestrator.daemon.state.directory import Home
from orchestrator.formats.paths import is_present
from orchestrator.formats.text import write_atomically
from orchestrator.model.errors import UnfitError
from testbed.lab.options import LabOptions


@dataclass(frozen=True)
class LabRecord:
    options: LabOptions  # with `prometheus` a URL or None
    scale: float
    own_prometheus: bool

    def save(self, home: Home) -> None:
        write_atomically(record_file(home), json.dumps(asdict(self)))

    @classmethod
    def of(cls, home: Home) -> "LabRecord":
        return TypeAdapter(cls).validate_json(record_file(home).read_text())


def record_file(home: Home) -> Path:
    return home.private / "lab.json"


def is_lab(home: Home) -> bool:
    """False for the state of a real site, which `lab down` must leave alone."""
    try:
        return is_present(record_file(home)) or not is_present(home.database)
    except PermissionError:
        raise UnfitError(f'"{home.name}" belongs to root. Try again with sudo.') from None


def cgroup_of(home: Home) -> str:
    return f"headroom-{hashlib.sha256(bytes(home.folder)).hexdigest()[:10]}"
