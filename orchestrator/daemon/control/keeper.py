"""Holds the intent, and keeps the site at it: it finishes a change, or undoes one that fails."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from orchestrator.daemon.rollout.containers import Containers
from orchestrator.daemon.rollout.reconciler import Reconciler
from orchestrator.daemon.state.event_log import EventLog
from orchestrator.daemon.state.records import Intent
from orchestrator.daemon.state.store import Store
from orchestrator.daemon.telemetry.operational import OperationalState
from orchestrator.model.errors import HeadroomError, UnfitError
from orchestrator.model.scenario import Scenario
from orchestrator.model.site import Site
from orchestrator.model.topology import merged

RETRY_AFTER = 1.0


class SiteProvider(Protocol):
    def describe(self, scenario: Scenario) -> Site:
        """Where this scenario would run. Raises InputError if it cannot."""

    def provide(self, scenario: Scenario) -> None:
        """Make its equipment exist, and no other, where that is Headroom's to do."""


class IntentKeeper:
    def __init__(
        self,
        intent: Intent,
        store: Store,
        event_log: EventLog,
        operational: OperationalState,
        containers: Containers,
        reconciler: Reconciler,
        sites: SiteProvider,
        on_reprovision: Callable[[float], None],
    ) -> None:
        self.intent = intent
        self.settled = False  # the last pass reached this intent
        self._store, self._event_log, self._operational = store, event_log, operational
        self._containers, self._reconciler, self._sites = containers, reconciler, sites
        self._on_reprovision = on_reprovision
        self._since = time.monotonic()
        self._failure: HeadroomError | None = None
        self._equipment: object = None

    @property
    def in_force(self) -> Intent:
        """The intent that new packets follow, which is the old one until a change flips."""
        return self.intent.undo or self.intent

    @property
    def stated(self) -> Scenario:
        return self.in_force.stated

    async def change(self, intent: Intent) -> None:
        """Returns once the intent is in force and the old one cleared away. Raises if it was undone."""
        self._since, self._failure = time.monotonic(), None
        self._adopt(replace(intent, undo=replace(self.intent, cause=None, undo=None)))
        await self._operational.until(
            lambda: self.settled or (self.intent.undo is None and "site" in self._event_log.warnings), 3600
        )
        if self._failure:
            raise self._failure

    def _adopt(self, intent: Intent) -> None:
        self._store.save_intent(intent)
        self.intent, self.settled = intent, False
        self._operational.wake()

    async def keep(self) -> None:
        while True:
            intent, was_settled = self.intent, self.settled
            try:
                await self._reach(intent)
            except HeadroomError as error:
                if (
                    self.intent is intent
                    and intent.undo
                    and self._reconciler.deployment.running != intent.target
                ):
                    self._undo(intent, intent.undo, error)
                    continue
                self.settled = False
                self._event_log.warn("site", str(error))
                await asyncio.sleep(RETRY_AFTER)
                continue
            self._event_log.warn("site", None)
            self.settled = self.intent.undo is None and self.intent.target is intent.target
            if not was_settled:
                self._operational.wake()
            if self.settled:
                await self._operational.news(0.5)

    async def _reach(self, intent: Intent) -> None:
        fleet, now = self._containers.fleet, self._reconciler.deployment
        both = intent.target.scenario
        for other in (now.running, now.previous):
            if other and other.scenario is not both:
                both = merged(other.scenario, both)
        await self._equip(both)
        if not await self._operational.until(
            lambda: not fleet.inventory().pending and self._operational.report is not None, 120
        ):
            raise UnfitError("The controller, or a Docker host, has not answered since the start.")
        await self._reconciler.reconcile(intent.target, lambda: self._record(intent))
        await self._equip(intent.target.scenario)

    async def _equip(self, scenario: Scenario) -> None:
        ends = {name: (chain.ingress, chain.egress) for name, chain in scenario.chains.items()}
        equipment = set(scenario.servers), set(scenario.switches), set(scenario.links), ends
        if equipment != self._equipment:
            self._equipment = None
            site = await asyncio.to_thread(self._sites.describe, scenario)
            await asyncio.to_thread(self._sites.provide, scenario)
            await asyncio.to_thread(self._containers.fleet.update, site)
            self._operational.site, self._equipment = site, equipment

    def _record(self, intent: Intent) -> None:
        if self.intent is not intent or (intent.cause is None and intent.undo is None):
            return
        done, cause = replace(intent, cause=None, undo=None), intent.cause
        seconds = time.monotonic() - self._since
        with self._store.transaction():
            self._store.save_intent(done)
            if cause:
                kind = "start" if intent.undo is None else "reprovision" if cause.changes else "decision"
                self._event_log.record(
                    kind,
                    cause.reason,
                    cause.message,
                    changes=cause.changes,
                    observations=cause.observations,
                    seconds=round(seconds, 3),
                    plan_id=self._store.add_plan(intent.target),
                )
                if kind == "reprovision":
                    self._on_reprovision(seconds)
        self.intent = done

    def _undo(self, failed: Intent, earlier: Intent, error: HeadroomError) -> None:
        self._failure = type(error)(f"{error} The change was rolled back.")
        self._event_log.record(
            "refusal", "rollback", str(self._failure), changes=failed.cause.changes if failed.cause else []
        )
        self._adopt(earlier)
