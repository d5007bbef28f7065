import contextlib
import sqlite3
from pathlib import Path

import pytest

import headroom
from headroom.library import examples
from orchestrator.daemon.state.records import Cause, Deployment, Intent
from orchestrator.daemon.state.store import SCHEMA_VERSION, Store
from orchestrator.model.configuration import Configuration
from orchestrator.model.errors import UnfitError
from orchestrator.model.plan import Plan
from tests.controller.network import Network
from tests.lab.helpers import BEST, MOVED, SMALL


@pytest.fixture
def opened(tmp_path):
    return lambda: contextlib.closing(Store(tmp_path / "state.db"))


def test_a_change_under_way_is_whole_after_a_restart(opened):
    old, new, network = Configuration(SMALL, BEST), Configuration(SMALL, MOVED), Network(SMALL, BEST, MOVED)
    intent = Intent(SMALL, new, Cause("apply", "Γ → 2", ["move"], {"gamma": 2}), Intent(SMALL, old))
    active, retiring = (dict(zip(SMALL.chains, network.routes(each), strict=True)) for each in (MOVED, BEST))
    with opened() as store:
        store.save_intent(intent)
        store.save_deployment(Deployment(new, active, retiring, old))
    with opened() as store:
        assert (store.intent(), store.deployment()) == (intent, Deployment(new, active, retiring, old))


@pytest.mark.parametrize("example", examples())
def test_every_kind_of_scenario_is_stored_whole(opened, example):
    scenario = headroom.load(example)
    with opened() as store:
        store.save_intent(Intent(scenario, Configuration(scenario, Plan())))
        assert store.intent().stated == scenario


def test_events_come_oldest_first_from_either_end(opened):
    with opened() as store:
        for number in range(5):
            store.add_event("reprovision", "late" if number else "fault", f"'; --{number}")
        assert [each.message[-1] for each in store.events(limit=2)] == ["3", "4"]
        assert [each.message[-1] for each in store.events(after=1, limit=2)] == ["1", "2"]
        assert store.reprovisions() == {"fault": 1, "late": 4}


def test_a_transaction_that_fails_leaves_nothing(opened):
    with opened() as store:
        with pytest.raises(TypeError), store.transaction():
            store.add_event("start", "start", "first")
            store.put("key", object())
        assert store.events() == []


def test_a_second_daemon_on_the_same_state_is_refused(opened):
    with opened(), pytest.raises(UnfitError, match="Another daemon"):
        opened()


def test_a_newer_schema_is_refused_and_left_as_it_is(opened, tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "state.db")) as newer:
        newer.execute(f"PRAGMA user_version = {SCHEMA_VERSION + 1}")
        with pytest.raises(UnfitError, match="newer Headroom"):
            opened()
        assert newer.execute("SELECT count(*) FROM sqlite_master").fetchone() == (0,)


def test_a_damaged_database_is_named(opened, tmp_path):
    (tmp_path / "state.db").write_text("not a database, though long enough to hold a header")
    with pytest.raises(UnfitError, match=r"state\.db: file is not a database"):
        opened()


def test_a_database_of_schema_version_1_opens_whole(opened, tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "state.db")) as old:
        old.executescript((Path(__file__).parents[1] / "fixtures/stored/state-1.sql").read_text())
    with opened() as store:
        intent, deployment, (event,) = store.intent(), store.deployment(), store.events()
        assert (intent.stated.chains["web"].rate, intent.target) == (1e9, deployment.running)
        assert intent.target.plan.instances == {("fw", "srv1"): 2, ("tm", "srv1"): 2}
        assert len(deployment.active["web"].ways) == 1
        assert (event.changes, store.reprovisions()) == (["add chain web"], {"apply": 1})
        assert store.plan(event.plan_id)["scenario"]["name"] == intent.stated.name
