"""The daemon's state in SQLite: its intent, its deployment, every plan, and the event log."""

import json
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from controller.messages import Route
from orchestrator.daemon.state.directory import lock
from orchestrator.daemon.state.records import Cause, Deployment, Intent
from orchestrator.daemon.views import Event
from orchestrator.formats.plan_file import plan_document, plan_of
from orchestrator.formats.scenario.reader import scenario_of
from orchestrator.formats.scenario.writer import scenario_document
from orchestrator.model.configuration import Configuration
from orchestrator.model.errors import UnfitError

SCHEMA_VERSION = 1
_SCHEMA = f"""
BEGIN;
CREATE TABLE state (key TEXT PRIMARY KEY, document TEXT NOT NULL);
CREATE TABLE plans (id INTEGER PRIMARY KEY, time REAL NOT NULL, scenario TEXT NOT NULL, plan TEXT NOT NULL);
CREATE TABLE events (
    id INTEGER PRIMARY KEY, time REAL NOT NULL, kind TEXT NOT NULL, reason TEXT NOT NULL,
    details TEXT NOT NULL
);
CREATE INDEX events_by_kind ON events (kind, reason);
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""


class Store:
    """One process at a time holds a store. Scenarios and plans are kept in the form of their files."""

    def __init__(self, path: Path) -> None:
        self._claim = os.open(path.with_suffix(".lock"), os.O_RDWR | os.O_CREAT, 0o600)
        if not lock(self._claim):
            os.close(self._claim)
            raise UnfitError(f"Another daemon is using {path}. Stop it first.")
        try:
            self._db = sqlite3.connect(path, isolation_level=None)
            self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version == 0:
                self._db.executescript(_SCHEMA)
        except sqlite3.DatabaseError as error:
            os.close(self._claim)
            raise UnfitError(f"{path}: {error}. Move it away to start afresh.") from None
        if version > SCHEMA_VERSION:
            self.close()
            raise UnfitError(f"{path} has schema version {version}, from a newer Headroom. Upgrade this one.")

    def close(self) -> None:
        self._db.close()
        os.close(self._claim)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self._db.execute("BEGIN")
        with self._db:
            yield

    def get(self, key: str) -> Any:
        row = self._db.execute("SELECT document FROM state WHERE key = ?", (key,)).fetchone()
        return json.loads(row[0]) if row else None

    def put(self, key: str, document: Any) -> None:
        self._db.execute("REPLACE INTO state VALUES (?, ?)", (key, json.dumps(document)))

    def intent(self) -> Intent | None:
        return _intent(self.get("intent"))

    def save_intent(self, intent: Intent) -> None:
        self.put("intent", _intent_document(intent))

    def deployment(self) -> Deployment | None:
        if (stored := self.get("deployment")) is None:
            return None
        active, retiring = (
            {name: Route.model_validate(route) for name, route in stored[key].items()}
            for key in ("active", "retiring")
        )
        previous = _running(stored["previous"]) if stored["previous"] else None
        return Deployment(_running(stored["running"]), active, retiring, previous)

    def save_deployment(self, deployment: Deployment) -> None:
        document = {
            "running": _running_document(deployment.running),
            "active": {name: route.model_dump(mode="json") for name, route in deployment.active.items()},
            "retiring": {name: route.model_dump(mode="json") for name, route in deployment.retiring.items()},
            "previous": _running_document(deployment.previous) if deployment.previous else None,
        }
        self.put("deployment", document)

    def add_plan(self, running: Configuration) -> int | None:
        row = (
            time.time(),
            json.dumps(scenario_document(running.scenario)),
            json.dumps(plan_document(running.plan)),
        )
        return self._db.execute("INSERT INTO plans VALUES (NULL, ?, ?, ?)", row).lastrowid

    def plan(self, plan_id: int) -> dict[str, Any] | None:
        row = self._db.execute("SELECT time, scenario, plan FROM plans WHERE id = ?", (plan_id,)).fetchone()
        return {"time": row[0], "scenario": json.loads(row[1]), "plan": json.loads(row[2])} if row else None

    def add_event(self, kind: str, reason: str, message: str, **details: Any) -> None:
        row = time.time(), kind, reason, json.dumps({"message": message, **details})
        self._db.execute("INSERT INTO events VALUES (NULL, ?, ?, ?, ?)", row)

    def events(self, after: int | None = None, limit: int = 1000) -> list[Event]:
        """Oldest first: those after an id, or else the latest."""
        query = f"SELECT * FROM events WHERE id > ? ORDER BY id {'DESC' if after is None else 'ASC'} LIMIT ?"
        return [
            Event(id=number, time=at, kind=kind, reason=reason, **json.loads(details))
            for number, at, kind, reason, details in sorted(self._db.execute(query, (after or 0, limit)))
        ]

    def reprovisions(self) -> dict[str, int]:
        query = "SELECT reason, count(*) FROM events WHERE kind = 'reprovision' GROUP BY reason"
        return dict(self._db.execute(query))


def _running(document: Any) -> Configuration:
    return Configuration(
        scenario_of(document["scenario"], "stored scenario"), plan_of(document["plan"], "stored plan")
    )


def _running_document(running: Configuration) -> dict[str, Any]:
    return {"scenario": scenario_document(running.scenario), "plan": plan_document(running.plan)}


def _intent(document: Any) -> Intent | None:
    if document is None:
        return None
    cause = Cause(**document["cause"]) if document["cause"] else None
    return Intent(
        scenario_of(document["stated"], "stored scenario"),
        _running(document["target"]),
        cause,
        _intent(document["undo"]),
    )


def _intent_document(intent: Intent) -> dict[str, Any]:
    return {
        "stated": scenario_document(intent.stated),
        "target": _running_document(intent.target),
        "cause": asdict(intent.cause) if intent.cause else None,
        "undo": _intent_document(intent.undo) if intent.undo else None,
    }
