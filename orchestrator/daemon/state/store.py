"""The daemon's state in SQLite: the loop's state, the plans that came into force, and the event log."""

import json
import os
import sqlite3
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from orchestrator.daemon.options import DEFAULT_KEPT_EVENTS
from orchestrator.daemon.state.directory import lock
from orchestrator.daemon.state.encoding import take_demand, with_demand
from orchestrator.daemon.state.machine import LoopState
from orchestrator.daemon.state.migration import LOOP_STATE, MIGRATIONS
from orchestrator.daemon.views import Event
from orchestrator.formats.plan_file import plan_document
from orchestrator.formats.scenario.writer import scenario_document
from orchestrator.model.configuration import Configuration
from orchestrator.model.errors import UnfitError

SCHEMA_VERSION = len(MIGRATIONS)


class Store:
    """One process at a time holds a store."""

    def __init__(self, path: Path, keep_events: int | None = None) -> None:
        self._claim = os.open(path.with_suffix(".lock"), os.O_RDWR | os.O_CREAT, 0o600)
        if not lock(self._claim):
            os.close(self._claim)
            raise UnfitError(f"Another daemon is using {path}. Stop it first.")
        try:
            self._db = sqlite3.connect(path, isolation_level=None)
            self._migrate(path)
            stored = self.get("loop")
            self._state = LOOP_STATE.validate_python(stored) if stored else None
        except (sqlite3.DatabaseError, ValueError, UnfitError) as error:
            os.close(self._claim)
            damaged = UnfitError(f"{path}: {error}. Move it away to start afresh.")
            raise error if isinstance(error, UnfitError) else damaged from None
        self.reprovisions: Counter[str] = Counter(self.get("reprovisions"))  # by reason; never pruned
        self._kept = DEFAULT_KEPT_EVENTS if keep_events is None else keep_events
        self._spared = self.get("spared") if keep_events is None else 0

    def _migrate(self, path: Path) -> None:
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if version > SCHEMA_VERSION:
            raise UnfitError(f"{path} has schema version {version}, from a newer Headroom. Upgrade this one.")
        self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
        with self.transaction():
            for migrate in MIGRATIONS[version:]:
                migrate(self._db)
            self._db.execute(f"PRAGMA user_version = {SCHEMA_VERSION}")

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

    @property
    def empty(self) -> bool:
        return self._state is None

    @property
    def state(self) -> LoopState:
        if self._state is None:
            raise UnfitError("The daemon's state holds no scenario.")
        return self._state

    def save(self, state: LoopState) -> None:
        self._db.execute("REPLACE INTO state VALUES ('loop', ?)", (LOOP_STATE.dump_json(state).decode(),))
        self._state = state

    def add_plan(self, configuration: Configuration) -> int | None:
        document = scenario_document(configuration.scenario)
        demand = take_demand(document)
        base = json.dumps(document)
        self._db.execute("INSERT OR IGNORE INTO scenarios VALUES (NULL, ?)", (base,))
        row = time.time(), json.dumps(demand), json.dumps(plan_document(configuration.plan)), base
        insert = "INSERT INTO plans VALUES (NULL, ?, ?, ?, (SELECT id FROM scenarios WHERE document = ?))"
        return self._db.execute(insert, row).lastrowid

    def plan(self, plan_id: int) -> dict[str, Any] | None:
        """With its scenario, each in the form of its file. A plan of schema 1 holds its scenario whole."""
        query = "SELECT time, scenario, plan, document FROM plans LEFT JOIN scenarios ON base = scenarios.id"
        if (row := self._db.execute(f"{query} WHERE plans.id = ?", (plan_id,)).fetchone()) is None:
            return None
        scenario = with_demand(json.loads(row[3]), json.loads(row[1])) if row[3] else json.loads(row[1])
        return {"time": row[0], "scenario": scenario, "plan": json.loads(row[2])}

    def add_event(self, kind: str, reason: str, message: str, **details: Any) -> None:
        row = time.time(), kind, reason, json.dumps({"message": message, **details})
        number = self._db.execute("INSERT INTO events VALUES (NULL, ?, ?, ?, ?)", row).lastrowid or 0
        if kind == "reprovision":
            self.reprovisions[reason] += 1
            self.put("reprovisions", self.reprovisions)
        if self._kept and number - self._kept > self._spared:
            self._prune(number - self._kept)

    def _prune(self, last: int) -> None:
        """A plan goes with the event that names it. The latest stays, so that no id is used twice."""
        old, bounds = "FROM events WHERE id > ? AND id <= ?", (self._spared, last)
        delete = (
            f"DELETE FROM plans WHERE id <= (SELECT max(json_extract(details, '$.plan_id')) {old}) "
            "AND id < (SELECT max(id) FROM plans) AND (base > 0 OR ? = 0)"
        )
        if self._db.execute(delete, (*bounds, self._spared)).rowcount:
            self._db.execute("DELETE FROM scenarios WHERE id NOT IN (SELECT base FROM plans WHERE base > 0)")
        self._db.execute(f"DELETE {old}", bounds)

    def events(self, after: int | None = None, limit: int = 1000) -> list[Event]:
        """Oldest first: those after an id, or else the latest."""
        query = f"SELECT * FROM events WHERE id > ? ORDER BY id {'DESC' if after is None else 'ASC'} LIMIT ?"
        return [
            Event(id=number, time=at, kind=kind, reason=reason, **json.loads(details))
            for number, at, kind, reason, details in sorted(self._db.execute(query, (after or 0, limit)))
        ]
