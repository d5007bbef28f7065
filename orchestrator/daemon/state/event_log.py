"""The event log, and the warnings that stand at present."""

import logging
import time
from typing import Any

from orchestrator.daemon.state.store import Store

QUIET = 60.0  # a warning that returns within this time is flapping

log = logging.getLogger("headroom")


class EventLog:
    def __init__(self, store: Store) -> None:
        self.warnings: dict[str, str] = {}
        self._store = store
        self._lowered: dict[str, tuple[float, str]] = {}  # when, and what it said
        self._flapping: set[str] = set()

    def record(self, kind: str, reason: str, message: str, **details: Any) -> None:
        log.info("%s (%s): %s", kind, reason, message)
        self._store.add_event(kind, reason, message, **details)

    def warn(self, reason: str, message: str | None, **details: Any) -> None:
        """Raise a warning, or with None lower it. One that flaps is logged once, until it stays away."""
        if message is None:
            if said := self.warnings.pop(reason, None):
                self._lowered[reason] = time.monotonic(), said
                if reason not in self._flapping:
                    self._record_end(reason)
            return
        if reason not in self.warnings:
            _, said = self._lowered.pop(reason, (0.0, None))
            if said != message:
                self.record("warning", reason, message, **details)
            elif reason not in self._flapping:
                self._flapping.add(reason)
                note = f"This comes and goes, so its end is logged after {QUIET:g} s without it."
                self.record("warning", reason, f"{message} {note}", **details)
        self.warnings[reason] = message

    def expire(self) -> None:
        for reason, (when, _) in list(self._lowered.items()):
            if time.monotonic() - when > QUIET:
                del self._lowered[reason]
                if reason in self._flapping:
                    self._flapping.remove(reason)
                    self._record_end(reason)

    def _record_end(self, reason: str) -> None:
        self.record("repair", reason, f'The warning "{reason}" no longer holds.')
