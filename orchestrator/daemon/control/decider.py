"""Chooses the next intent, one change at a time: for the policy, for a fault, or for a user."""

import asyncio
import time
from collections.abc import Callable
from typing import Any

from orchestrator.daemon.control import planning
from orchestrator.daemon.control.changes import describe_changes
from orchestrator.daemon.control.keeper import IntentKeeper, SiteProvider
from orchestrator.daemon.control.worker import Worker
from orchestrator.daemon.rollout.reconciler import Reconciler
from orchestrator.daemon.state.event_log import EventLog
from orchestrator.daemon.state.records import Cause, Intent
from orchestrator.daemon.telemetry.operational import OperationalState
from orchestrator.daemon.views import ApplyResult
from orchestrator.formats.plan_file import plan_document
from orchestrator.model.configuration import Configuration
from orchestrator.model.envelope import Envelope
from orchestrator.model.errors import HeadroomError, NoPlanError
from orchestrator.model.evaluator import evaluate, with_figures
from orchestrator.model.plan import Plan
from orchestrator.model.scenario import Scenario
from orchestrator.model.topology import Faults, merged, servable
from orchestrator.policy.interface import Decision, Observation, Outcome, Policy

RETRY_AFTER = 5.0
RETURN_HOLD = 2.0  # so that a flapping link is not chased
TROUBLES = ("no plan", "change")  # why a decision came to nothing: no plan was found, or deploying it failed


class Decider:
    def __init__(
        self,
        keeper: IntentKeeper,
        reconciler: Reconciler,
        operational: OperationalState,
        event_log: EventLog,
        sites: SiteProvider,
        algorithm: str,
        new_policy: Callable[[Scenario], Policy],
        observations: Callable[[], dict[str, Any]],
    ) -> None:
        self.planning = False
        self.worker = Worker()
        self._keeper, self._reconciler, self._operational, self._event_log = (
            keeper,
            reconciler,
            operational,
            event_log,
        )
        self._sites, self._algorithm = sites, algorithm
        self._new_policy, self._observations = new_policy, observations
        self._policy = new_policy(keeper.intent.stated)
        self._turn = asyncio.Lock()
        self._decision: Decision | None = None
        self._wish = keeper.intent.target.scenario  # the last thing asked for, before any fallback
        self._before_faults: Configuration | None = None
        self._planned_around = Faults()

    @property
    def busy(self) -> bool:
        return self._turn.locked() or self._decision is not None

    def observe(self, observation: Observation) -> None:
        running = self._keeper.intent.target
        if running.plan.chains.keys() != running.scenario.chains.keys():
            return  # a fault has cut some chain off, and its return brings a new plan anyway
        if self._event_log.warnings.keys() & TROUBLES and self._carries(running, observation):
            self._lower_troubles()
        may_decide = not self.busy and self._keeper.settled
        if decision := self._policy.observe(observation, running, may_decide):
            self._decision = decision
            self._operational.wake()

    def _carries(self, running: Configuration, observation: Observation) -> bool:
        """Whether the plan that was kept for want of a better one is enough again."""
        rates = observation.rates
        if self._operational.faults or not rates.keys() >= running.plan.chains.keys():
            return False
        return evaluate(running.scenario.at_rates(rates), running.plan).valid

    async def decide(self) -> None:
        await self.worker.call(planning.warm_up)
        seen, since, tried = Faults(), 0.0, 0.0
        while True:
            faults, now = self._operational.faults, time.monotonic()
            if faults != seen:
                seen, since, tried = faults, now, 0.0
            if self._is_broken_by(faults) and now - tried > RETRY_AFTER:
                await self._plan_around(faults)
                tried = time.monotonic()
            elif self._planned_around - faults and now - since > RETURN_HOLD:
                await self._use_again(faults)
            elif self._decision:
                await self._follow_policy()
            else:
                await self._operational.news(0.5)

    def _is_broken_by(self, faults: Faults) -> bool:
        target = self._keeper.intent.target
        suspect = [
            name
            for name in target.scenario.chains
            if name not in target.plan.chains or faults.cuts(target.plan.chains[name])
        ]
        return bool(suspect) and not servable(target.scenario, faults).chains.keys().isdisjoint(suspect)

    async def _plan_around(self, faults: Faults) -> None:
        async with self._turn:
            running = self._keeper.intent.target
            if not self._is_broken_by(faults):
                return  # a change that was under way has dealt with it
            self._before_faults = self._before_faults or running
            self._planned_around = faults
            detail = (
                f"Planning around {faults}." if faults else "A chain that was cut off can be served again."
            )
            await self._carry_out(Decision(self._wish, "fault", detail), running, planning.URGENT)

    async def _use_again(self, faults: Faults) -> None:
        async with self._turn:
            returned, self._planned_around = self._planned_around - faults, faults
            start = self._before_faults or self._keeper.intent.target
            if not faults:
                self._before_faults = None
                self._lower_troubles()
            decision = Decision(self._wish, "recovery", f"Using {returned} again.")
            outcome = await self._carry_out(decision, start, planning.USUAL)
            if outcome.running is None and self._operational.faults - faults:
                # A new fault has got in the way, so try again when that one is over.
                self._planned_around, self._before_faults = self._operational.faults, start

    async def _follow_policy(self) -> None:
        async with self._turn:
            decision, self._decision = self._decision, None
            if decision is None:
                return  # a user's change has overtaken it
            outcome = await self._carry_out(decision, self._keeper.intent.target, planning.USUAL)
            if outcome.running:
                self._wish, self._before_faults = decision.scenario, None
            self._policy.settle(decision, outcome)

    async def _carry_out(self, decision: Decision, start: Configuration, seconds: float) -> Outcome:
        observations, intent, trouble = self._observations(), self._keeper.intent, "no plan"
        try:
            job = planning.plan_decision, decision, start, self._operational.faults, self._algorithm, seconds
            outcome: Outcome = await self._plan(*job)
            if outcome.running and outcome.running != intent.target:
                message = " ".join(filter(None, (decision.detail, outcome.fallback)))
                changes = describe_changes(intent.target, outcome.running)
                cause = Cause(decision.reason, message, changes, observations)
                await self._keeper.change(Intent(intent.stated, outcome.running, cause))
        except HeadroomError as error:
            trouble = "no plan" if isinstance(error, NoPlanError) else "change"
            outcome = Outcome(None, f"{error} The last plan stays.")
        if outcome.running:
            self._lower_troubles()
            self._event_log.warn("fallback", outcome.fallback)
        elif outcome.fallback:
            self._event_log.warn(trouble, f"{decision.detail} {outcome.fallback}", observations=observations)
        return outcome

    def _lower_troubles(self) -> None:
        for trouble in TROUBLES:
            self._event_log.warn(trouble, None)

    async def _plan(self, *job: Any) -> Any:
        self.planning = True
        try:
            return await self.worker.call(*job)
        finally:
            self.planning = False

    async def apply(
        self,
        edit: Callable[[Scenario], Scenario],
        message: str,
        dry_run: bool = False,
        plan: Plan | None = None,
    ) -> ApplyResult:
        """Change the stated scenario. Whatever is refused changes nothing."""
        async with self._turn:
            intent = self._keeper.intent
            try:
                stated = edit(intent.stated)
                await asyncio.to_thread(self._sites.describe, merged(intent.target.scenario, stated))
                policy = await asyncio.to_thread(self._new_policy, stated)  # it may fit a history
                target = await self._target_for(stated, policy, plan)
                steps = self._reconciler.stages_to(target)
            except HeadroomError as error:
                if not dry_run:
                    self._event_log.record("refusal", "apply", str(error))
                raise
            changes = describe_changes(intent.target, target)
            if not dry_run:
                await self._keeper.change(
                    Intent(stated, target, Cause("apply", message, changes, self._observations()))
                )
                self._policy, self._wish = policy, target.scenario
                self._decision = self._before_faults = None
                self._lower_troubles()
                self._event_log.warn("fallback", None)
            notes = (
                [f"Licences or cores leave no room for both plans: {len(steps)} stages."] if steps[1:] else []
            )
            return ApplyResult(changes=changes, plan=plan_document(target.plan), notes=notes)

    async def _target_for(self, stated: Scenario, policy: Policy, plan: Plan | None) -> Configuration:
        intent, faults = self._keeper.intent, self._operational.faults
        if plan is not None:
            evaluation = evaluate(faults.applied_to(stated), plan)
            if not evaluation.valid:
                raise NoPlanError(f"The plan is invalid: {'; '.join(evaluation.violations)}.")
            return Configuration(stated, with_figures(plan, evaluation))
        # What has been learned of a demand still holds, unless the user has restated it.
        was, learned = intent.stated.envelope, intent.target.scenario.envelope
        initial = policy.initial(time.time())
        kept = {
            name: each
            for name, each in learned.demands.items()
            if was.demands[name] == stated.envelope.demands.get(name)
        }
        scenario = initial.with_envelope(
            Envelope(kept, learned.gamma if stated.gamma == was.gamma else initial.gamma)
        )
        if stated.schedule != intent.stated.schedule:
            scenario = initial
        target: Configuration = await self._plan(
            planning.plan_exactly, scenario, intent.target, faults, self._algorithm
        )
        return target
