"""Brings the site to a configuration, whatever state it is in. Any step may be interrupted and run again."""

import asyncio
import time
from collections.abc import Collection, Mapping
from dataclasses import replace

from headroom.controller.messages import Route
from headroom.orchestrator.daemon.rollout.containers import Containers, Key, needs
from headroom.orchestrator.daemon.rollout.cores import grown_instances, require_cpus, require_shared_cpus
from headroom.orchestrator.daemon.rollout.draining import LONGEST_DRAIN, UNMARKED_DRAIN, Drainer
from headroom.orchestrator.daemon.rollout.handover import Handover, moves
from headroom.orchestrator.daemon.rollout.provider import RETRY_AFTER, Provider
from headroom.orchestrator.daemon.rollout.publisher import Publisher
from headroom.orchestrator.daemon.rollout.replacing import staged
from headroom.orchestrator.daemon.rollout.replicas import require_hashing
from headroom.orchestrator.daemon.rollout.staging import partial_stage, revised_vnfs
from headroom.orchestrator.daemon.rollout.steering import Steerer
from headroom.orchestrator.daemon.rollout.versions import RouteVersions
from headroom.orchestrator.daemon.state.event_log import EventLog
from headroom.orchestrator.daemon.state.machine import Retiring
from headroom.orchestrator.daemon.state.store import Store
from headroom.orchestrator.daemon.telemetry.operational import RECHECK_SOON, OperationalState
from headroom.orchestrator.model.configuration import Configuration
from headroom.orchestrator.model.errors import HeadroomError, UnfitError
from headroom.orchestrator.model.evaluator import evaluate, with_figures
from headroom.orchestrator.model.scenario import VnfType
from headroom.orchestrator.model.topology import merged

STEPS = ("start", "install", "flip", "drain", "clean")
FAILOVER_PATIENCE = 1.0  # seconds, in which a bundled VNF starts


class Reconciler:
    def __init__(
        self,
        store: Store,
        event_log: EventLog,
        operational: OperationalState,
        containers: Containers,
        steerer: Steerer,
        step_pause: float = 0.0,
    ) -> None:
        self._store = store
        self._event_log = event_log
        self._operational = operational
        self._containers = containers
        self._steerer = steerer
        self._step_pause = step_pause
        self._step: str | None = None
        self._handover: Handover | None = None  # of the flip that is not yet confirmed
        self._publisher = Publisher(store, operational, containers, steerer)
        self._provider = Provider(store, operational, containers, self._publisher)
        self._versions = RouteVersions(operational)
        self._drainer = Drainer(store, operational, containers, steerer)

    @property
    def step(self) -> str | None:
        """Of the change under way."""
        return self._step or {"flipping": "flip", "draining": "drain"}.get(self._store.state.phase)

    def stages_to(self, target: Configuration, urgent: bool = False) -> list[Configuration]:
        """Raises NoPlanError if the target cannot be reached without loss, or does not fit its hosts."""
        outage = self._containers.fleet.inventory().outage
        if outage and not urgent:  # a failover may need only other paths
            raise UnfitError(outage)
        now = self._store.state.deployed
        limits = self._provider.core_limits(merged(now.scenario, target.scenario))
        require_cpus(target.plan, limits)
        require_shared_cpus(target.plan, self._operational.site, self._containers.fleet.cpu_limit)
        steps = staged(now, target, self._operational.faults, limits, self._provider.fixed_limits(), urgent)
        report = self._operational.report
        for stage in steps:
            require_hashing(stage, self._operational.site, report.hashes if report else {})
        return steps

    async def keep_serving(self) -> None:
        """For ever, beside a pass: whatever that waits for, a dead container or controller does not."""
        seen = self._operational.changes
        due = time.monotonic() + RETRY_AFTER
        while True:
            await self._operational.news(RECHECK_SOON)
            has_news = self._operational.changes != seen
            try:
                if has_news or self._containers.warming or time.monotonic() >= due:
                    seen = self._operational.changes
                    due = time.monotonic() + RETRY_AFTER
                    await self._provider.mend()
                if self._steerer.is_forgotten:
                    await self._publisher.publish()
            except HeadroomError:  # the next pass that repairs meets the same, and warns of it
                await asyncio.sleep(RETRY_AFTER)

    async def repair(self) -> None:
        """Make all that is deployed work, and remove what is not. New ports need a flip."""
        deployed = self._store.state.deployed
        await self._provider.provide(deployed, self._containers.needs(deployed), everywhere=True)
        routes = self._routes(deployed)
        if routes == self._store.state.active:
            await self._publisher.publish()
            return
        with self._publisher.installing(routes):
            await self._install(deployed, routes)
            self._store.save(self._store.state.flip(deployed, routes))

    async def advance(self, target: Configuration, urgent: bool) -> None:
        """Up to the flip to the next stage. It touches only what changes, so other trouble cannot stop it."""
        before = self._store.state.deployed
        stage = self.stages_to(target, urgent)[0]
        deadline = time.monotonic() + UNMARKED_DRAIN
        while self._store.state.retiring and not self._provider.has_room(stage):
            has_made_room = await self.drain(urgent)
            if not has_made_room and time.monotonic() > deadline:
                self._event_log.record("warning", "drain", "A drain was cut short for a failover.")
                self._retire(list(self._store.state.retiring))
        try:
            await self._begin("start", urgent)
            stage, servers = await self._start(before, stage, urgent)
            if stage is not target:
                evaluation = evaluate(stage.served.scenario, stage.plan)
                stage = replace(stage, plan=with_figures(stage.plan, evaluation))
            await self._switch_to(before, stage, servers, urgent)
        finally:
            self._step = None

    async def _start(
        self, before: Configuration, stage: Configuration, urgent: bool
    ) -> tuple[Configuration, set[str]]:
        """What can be flipped to, and the servers worked on. Chains that are down wait for no other's VNF."""
        patient_until = time.monotonic() + FAILOVER_PATIENCE

        def some_should_go_ahead() -> bool:
            return time.monotonic() > patient_until and bool(self._ready_chains(before, stage, urgent))

        fixed_size = self._containers.fixed_size
        changed = _changed(before, stage, fixed_size)
        servers = await self._provider.provide(stage, changed, enough=some_should_go_ahead)
        if self._provider.warming(changed):
            limits = self._provider.core_limits(merged(before.scenario, stage.scenario))
            ready = self._ready_chains(before, stage, urgent)
            return partial_stage(before, stage, ready, limits, fixed_size), servers
        return stage, servers

    async def _switch_to(
        self, before: Configuration, stage: Configuration, servers: Collection[str], urgent: bool
    ) -> None:
        changed = _changed(before, stage, self._containers.fixed_size)
        handover = Handover(
            self._containers,
            self._operational,
            self._event_log,
            moves(before, stage, self._containers.fixed_size),
            urgent,
        )
        try:
            await self._begin("install", urgent)
            routes = self._routes(stage, changed)
            with self._publisher.installing(routes):
                # The controller puts a flip's own rules first. Waiting for them would only keep packets out.
                may_flip_at_once = (
                    urgent and not handover.chains and self._replaces_only_cut_routes(before, routes)
                )
                if not may_flip_at_once:
                    await self._install(stage, routes)
                await self._begin("flip", urgent)
                await self._provider.share([*self._store.state.in_play, stage], servers)
                await handover.prepare(routes)
                self._routes(stage, changed)  # nothing has been lost meanwhile
                self._store.save(self._store.state.flip(stage, routes))
            self._handover = handover if handover.chains else None
        except BaseException:
            handover.abandon()
            raise

    def _replaces_only_cut_routes(self, before: Configuration, routes: Mapping[str, Route]) -> bool:
        return all(self._is_cut(before, name) for name in self._publisher.not_yet_active(routes))

    def _is_cut(self, running: Configuration, chain: str) -> bool:
        placement = running.plan.chains.get(chain)
        return placement is not None and self._operational.faults.cuts(placement)

    async def flip(self) -> None:
        """Tell the switches, and let the VNFs' state follow. If it cannot, the old routes are put back."""
        await self._publisher.publish()
        handover = self._handover
        if handover is None:
            return
        self._store.save(self._store.state.hand_over())
        old = self._store.state.retiring[-1]
        moving = handover.chains & old.routes.keys()
        try:
            await handover.complete(lambda: self._drainer.wait_for(old, moving))
        except HeadroomError:
            self._handover = None
            self._drainer.forget(old)
            self._store.save(self._store.state.flip_back())
            raise
        self._handover = None

    async def drain(self, urgent: bool) -> bool:
        """A short wait for old packets. True if some routes are empty, and their rules deleted."""
        drained = []
        for retiring in self._store.state.retiring:
            late = await self._drainer.check(retiring, self._pause(urgent))
            if late is None:
                continue
            drained.append(retiring)
            if late:
                names = [f'"{name}"' for name, route in retiring.routes.items() if route.id in late]
                message = f"{', '.join(names)} did not drain in {LONGEST_DRAIN:g} s, and may lose packets."
                self._event_log.record("warning", "drain", message)
        if drained:
            try:
                await self._begin("clean", urgent)
                self._retire(drained)
            finally:
                self._step = None
        return bool(drained)

    def _retire(self, drained: list[Retiring]) -> None:
        """The next pass deletes their rules, and then stops and shrinks their instances."""
        self._store.save(self._store.state.retire(drained))
        for retiring in drained:
            self._drainer.forget(retiring)

    async def _begin(self, step: str, urgent: bool) -> None:
        self._step = step
        await asyncio.sleep(self._pause(urgent))

    def _pause(self, urgent: bool) -> float:
        return 0 if urgent else self._step_pause

    def _ready_chains(self, before: Configuration, stage: Configuration, urgent: bool) -> list[str]:
        """Those that are down, and could pass packets at their new places now."""
        down = [name for name in stage.plan.chains if self._is_down(before, name, urgent)]
        if not down:
            return []
        waiting = {key.instance for key in self._containers.needs(stage) if key in self._containers.warming}
        # The chains that stay behind keep the old version of a VNF, and a stage has only one.
        revised = revised_vnfs(before.scenario, stage.scenario)
        waiting.update(each for each in stage.plan.instances if each.vnf in revised)
        return [name for name in down if waiting.isdisjoint(stage.instances_of(name))]

    def _is_down(self, running: Configuration, chain: str, urgent: bool) -> bool:
        if chain in running.plan.chains:
            return self._is_cut(running, chain)
        return urgent or self._was_served(chain)

    def _was_served(self, chain: str) -> bool:
        """Unlike a new chain, which starts with the rest of its change."""
        state = self._store.state
        is_first_plan = state.change is not None and state.change.is_first
        return not is_first_plan and chain in state.last_good.stated.chains

    def _routes(self, stage: Configuration, required: Collection[Key] = ()) -> dict[str, Route]:
        present = self._containers.present()
        usable = {key.instance: present[key] for key in self._containers.needs(stage) if key in present}
        for key in required:
            if key.instance not in usable:
                raise UnfitError(f"{key.instance} was lost during the change.")
        return self._versions.routes_for(stage, usable, self._store.state)

    async def _install(self, stage: Configuration, routes: Mapping[str, Route]) -> None:
        """Waits for the rules of the new routes that no fault has cut."""
        fresh = self._publisher.not_yet_active(routes)
        whole = [name for name in fresh if name in stage.plan.chains and not self._is_cut(stage, name)]

        def one_has_been_cut() -> bool:
            return any(self._is_cut(stage, name) for name in whole)

        await self._publisher.publish([fresh[name] for name in whole], one_has_been_cut)


def _changed(before: Configuration, stage: Configuration, fixed_size: frozenset[str]) -> dict[Key, VnfType]:
    """The stage's instances that are new or grow, and those of each chain that gets a new route."""
    old = needs(before, fixed_size)
    new = needs(stage, fixed_size)
    same_vnfs = before.scenario.vnfs == stage.scenario.vnfs
    fresh = {key.instance for key in new if key not in old}
    resized = fresh & before.plan.instances.keys()
    concerned = grown_instances(before.plan, stage.plan)
    for name, placement in stage.plan.chains.items():
        chain = stage.scenario.chains[name]
        old_chain = before.scenario.chains.get(name)
        same_placement = placement == before.plan.chains.get(name)
        is_unchanged = same_vnfs and same_placement and chain == old_chain
        if is_unchanged and not resized:
            continue
        used = stage.instances_of(name)
        same_instances = same_placement and used == before.instances_of(name) and fresh.isdisjoint(used)
        keeps_its_route = same_instances and chain.hops == before.scenario.chains[name].hops
        if not keeps_its_route:
            concerned.update(used)
    return {key: vnf for key, vnf in new.items() if key.instance in concerned}
