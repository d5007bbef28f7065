"""The event log, and the warnings that stand at present."""

import logging
from typing import Any

from orchestrator.daemon.state.store import Store

log = logging.getLogger("headroom")


class EventLog:
    def __init__(self, store: Store) -> None:
        self.warnings: dict[str, str] = {}
        self._store = store

    def record(self, kind: str, reason: str, message: str, **details: Any) -> None:
        log.info("%s (%s): %s", kind, reason, message)
        self._store.add_event(kind, reason, message, **details)

    def warn(self, reason: str, message: str | None, **details: Any) -> None:
        """Raise a warning, or with None lower it. Only raising and lowering are logged."""
        if message is None:
            if self.warnings.pop(reason, None):
                self.record("repair", reason, f'The warning "{reason}" no longer holds.')
            return
        if reason not in self.warnings:
            self.record("warning", reason, message, **details)
        self.warnings[reason] = message
