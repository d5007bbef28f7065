import asyncio
from types import SimpleNamespace

import pytest

from orchestrator.daemon.control.decider import Decider
from orchestrator.daemon.state.event_log import EventLog
from orchestrator.daemon.state.records import Intent
from orchestrator.daemon.state.store import Store
from orchestrator.daemon.telemetry.operational import OperationalState
from orchestrator.model.configuration import Configuration
from orchestrator.model.errors import NoPlanError, UnfitError
from orchestrator.policy.interface import Decision, Observation
from tests.lab.helpers import BEST, SMALL

NOMINAL = {name: chain.rate for name, chain in SMALL.chains.items()}


@pytest.mark.parametrize(
    ("failure", "warning"),
    [(UnfitError("A switch is gone."), "change"), (NoPlanError("No licence."), "no plan")],
)
def test_a_change_that_fails_is_warned_of_by_its_cause_until_the_old_plan_will_do(tmp_path, failure, warning):
    async def fail(intent):
        raise failure

    async def run():
        operational, event_log = OperationalState(None), EventLog(Store(tmp_path / "state.db"))
        keeper = SimpleNamespace(intent=Intent(SMALL, Configuration(SMALL, BEST)), settled=True, change=fail)
        wishes = iter([Decision(SMALL.at_rates({"web": 1.5e9}), "envelope", "It rose."), None])
        policy = SimpleNamespace(observe=lambda *_: next(wishes), settle=lambda *_: None)
        decider = Decider(keeper, None, operational, event_log, None, "auto", lambda _: policy, dict)
        deciding = asyncio.create_task(decider.decide())
        decider.observe(Observation(0.0, 1.0, {}, {}))
        assert await operational.until(lambda: not decider.busy, 60)
        deciding.cancel()
        await decider.worker.close()
        assert event_log.warnings == {warning: f"It rose. {failure} The last plan stays."}
        decider.observe(Observation(1.0, 1.0, NOMINAL, {}))
        assert event_log.warnings == {}

    asyncio.run(run())
