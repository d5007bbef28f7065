"""Finished trials, one line each, so that an interrupted run goes on from where it was."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from headroom.orchestrator.model.errors import InputError
from headroom.testbed.experiments.trial import Trial, TrialOutcome


class Checkpoint:
    """It only grows. A line that is damaged, or from another version, is passed over."""

    def __init__(
        self, path: Path, version: Mapping[str, str], trial: type = Trial, outcome: type = TrialOutcome
    ) -> None:
        self._trial: TypeAdapter[Any] = TypeAdapter(trial)
        self._outcome: TypeAdapter[Any] = TypeAdapter(outcome)
        self._path = path
        self._version = hashlib.sha256(json.dumps(version, sort_keys=True).encode()).hexdigest()[:16]
        self.outcomes: dict[Any, Any] = {}
        self.outdated = 0  # lines from another version
        self._append(b"")  # a folder that cannot be written is refused before any work is done
        lines = path.read_bytes()
        if lines and not lines.endswith(b"\n"):
            self._append(b"\n")  # cut off in mid-line
        for line in lines.splitlines():
            with suppress(ValueError, TypeError, KeyError, RecursionError):
                self._take(line)

    def add(self, trial: Any, outcome: Any) -> None:
        entry = {"version": self._version, "trial": asdict(trial), "outcome": asdict(outcome)}
        self._append(json.dumps(entry).encode() + b"\n")
        self.outcomes[trial] = outcome

    def _take(self, line: bytes) -> None:
        entry = json.loads(line)
        if entry["version"] == self._version:
            trial = self._trial.validate_python(entry["trial"])
            self.outcomes[trial] = self._outcome.validate_python(entry["outcome"])
        else:
            self.outdated += 1

    def _append(self, data: bytes) -> None:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a+b") as file:
                file.write(data)
        except OSError as error:
            cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"{error.filename or self._path}: cannot be written: {cause}.") from None
