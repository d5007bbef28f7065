"""Brings the site to a configuration, whatever state it is in. Any step may be interrupted and run again."""

import asyncio
import functools
import math
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace

from controller.messages import Attachment, Route
from orchestrator.daemon.rollout.containers import Containers, Key, needs
from orchestrator.daemon.rollout.cores import busy_cores, fit_cores, require_cpus
from orchestrator.daemon.rollout.handover import Handover, moves
from orchestrator.daemon.rollout.replicas import require_hashing
from orchestrator.daemon.rollout.staging import stages
from orchestrator.daemon.rollout.steering import (
    FULL_CACHE_LAG,
    LONGEST_DRAIN,
    PATIENCE,
    UNMARKED_DRAIN,
    Steerer,
)
from orchestrator.daemon.state.event_log import EventLog
from orchestrator.daemon.state.machine import Retiring
from orchestrator.daemon.state.store import Store
from orchestrator.daemon.telemetry.operational import OperationalState
from orchestrator.model.configuration import Configuration
from orchestrator.model.errors import HeadroomError, UnfitError
from orchestrator.model.evaluator import evaluate, with_figures
from orchestrator.model.plan import Instance
from orchestrator.model.scenario import Scenario, VnfType
from orchestrator.model.topology import merged, propagation_delay

STEPS = ("start", "install", "flip", "drain", "clean")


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
        self._store, self._event_log, self._operational = store, event_log, operational
        self._containers, self._steerer, self._step_pause = containers, steerer, step_pause
        self._step: str | None = None
        self._handover: Handover | None = None  # of the flip that is not yet confirmed
        self._cores: Mapping[Instance, int] = {}
        self._scenario = functools.reduce(merged, (each.scenario for each in self._store.state.in_play))

    @property
    def step(self) -> str | None:
        """Of the change under way."""
        return self._step or {"flipping": "flip", "draining": "drain"}.get(self._store.state.phase)

    def stages_to(self, target: Configuration) -> list[Configuration]:
        """Raises NoPlanError if the target cannot be reached without loss, or does not fit its hosts."""
        now = self._store.state.deployed
        limits = self._core_limits(merged(now.scenario, target.scenario))
        require_cpus(target.plan, limits)
        steps, report = stages(now, target, self._operational.faults, limits), self._operational.report
        for stage in steps:
            require_hashing(stage, self._operational.site, report.hashes if report else {})
        return steps

    def needs_repair(self) -> bool:
        present, containers = self._containers.present(), self._containers
        serving = self._working(needs(self._store.state.deployed)).items()
        return any(
            key not in containers.warming and containers.ailment(present.get(key), vnf)
            for key, vnf in serving
        )

    async def repair(self) -> None:
        """Make all that is deployed work, and remove what is not. New ports need a flip."""
        deployed = self._store.state.deployed
        await self._provide(deployed, needs(deployed), everywhere=True)
        if (routes := self._routes(deployed)) != self._store.state.active:
            await self._install(deployed, routes)
            self._store.save(self._store.state.flip(deployed, routes))
        else:
            await self.publish()

    async def advance(self, target: Configuration, urgent: bool) -> None:
        """Up to the flip to the next stage. It touches only what changes, so other trouble cannot stop it."""
        before, stage = self._store.state.deployed, self.stages_to(target)[0]
        if stage is not target:
            stage = replace(stage, plan=with_figures(stage.plan, evaluate(stage.scenario, stage.plan)))
        deadline = time.monotonic() + UNMARKED_DRAIN
        while self._store.state.retiring and not self._has_room(stage):
            if not await self.drain(urgent) and time.monotonic() > deadline:
                self._event_log.record("warning", "drain", "A drain was cut short for a failover.")
                self._retire(list(self._store.state.retiring))
        changed = _changed(before, stage)
        handover = Handover(
            self._containers, self._operational, self._event_log, moves(before, stage), urgent
        )
        try:
            await self._begin("start", urgent)
            servers = await self._provide(stage, changed)
            await self._begin("install", urgent)
            await self._install(stage, routes := self._routes(stage, changed))
            await self._begin("flip", urgent)
            await self._share([*self._store.state.in_play, stage], servers)
            await handover.prepare(routes)
            self._routes(stage, changed)  # nothing has been lost meanwhile
            self._store.save(self._store.state.flip(stage, routes))
            self._handover = handover if handover.chains else None
        except BaseException:
            handover.abandon()
            raise
        finally:
            self._step = None

    async def flip(self) -> None:
        """Tell the switches, and let the VNFs' state follow. If it cannot, the old routes are put back."""
        await self.publish()
        if (handover := self._handover) is None:
            return
        self._store.save(self._store.state.hand_over())
        old = self._store.state.retiring[-1]

        async def drain() -> bool:
            names, late = handover.chains & old.routes.keys(), None
            while late is None:
                marked = {old.routes[name].id: self._marker_can_pass(old, name) for name in names}
                late = await self._steerer.drain(marked, 0, self._propagation(old, names), linger=False)
            return not late

        try:
            await handover.complete(drain)
        except HeadroomError:
            self._handover = None
            self._steerer.forget(route.id for route in old.routes.values())
            self._store.save(self._store.state.flip_back())
            raise
        self._handover = None

    async def drain(self, urgent: bool) -> bool:
        """A short wait for old packets. True if some routes are empty, and their rules deleted."""
        drained = []
        for each in self._store.state.retiring:
            marked = {route.id: self._marker_can_pass(each, name) for name, route in each.routes.items()}
            pause, propagation = 0 if urgent else self._step_pause, self._propagation(each, each.routes)
            if (
                late := await self._steerer.drain(marked, pause, propagation + self._cache_lag(each))
            ) is None:
                continue
            drained.append(each)
            if names := [f'"{name}"' for name, route in each.routes.items() if route.id in late]:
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
        self._steerer.forget(route.id for each in drained for route in each.routes.values())

    async def _begin(self, step: str, urgent: bool) -> None:
        self._step = step
        await asyncio.sleep(0 if urgent else self._step_pause)

    def _working(self, wanted: Mapping[Key, VnfType]) -> dict[Key, VnfType]:
        # Docker's word comes a moment before the fault is noted.
        lost = self._operational.faults.nodes | self._containers.fleet.inventory().unreachable
        return {key: vnf for key, vnf in wanted.items() if key[0].server not in lost}

    def _core_limits(self, scenario: Scenario) -> dict[str, int]:
        offered = {name: self._containers.fleet.cpu_limit(name) for name in self._operational.site.hosts}
        return {
            name: min(each.cores, offered.get(name) or each.cores) for name, each in scenario.servers.items()
        }

    def _has_room(self, stage: Configuration) -> bool:
        """Whether its new instances fit beside those that are still draining."""
        old = {key[0] for each in self._store.state.in_play for key in self._working(needs(each))}
        scenario = merged(self._store.state.deployed.scenario, stage.scenario)
        everything, limits = old | stage.plan.instances.keys(), self._core_limits(scenario)
        on_server, of_vnf = (
            Counter(each.server for each in everything),
            Counter(each.vnf for each in everything),
        )
        return all(
            on_server[server] <= limits[server]
            and of_vnf[vnf] <= (scenario.vnfs[vnf].licences or of_vnf[vnf])
            for vnf, server in everything - old
        )

    async def _provide(
        self, stage: Configuration, wanted: Mapping[Key, VnfType], everywhere: bool = False
    ) -> set[str]:
        """Remove, resize, start and wire, until the `wanted` answer. Returns the servers worked on."""
        containers, in_play = self._containers, self._store.state.in_play
        deployed, wanted = in_play[-1], self._working(wanted)
        self._scenario = functools.reduce(
            merged, [each.scenario for each in in_play] + [stage.scenario] * (not everywhere)
        )
        kept = {key for each in in_play for key in needs(each)} | needs(stage).keys()
        present = containers.present()
        starting = {key[0] for key, vnf in wanted.items() if containers.ailment(present.get(key), vnf)}
        grown = {
            each
            for each, cores in stage.plan.instances.items()
            if cores > deployed.plan.instances.get(each, 0)
        }
        servers = {key[0].server for key in wanted if key[0] in starting | grown}
        await containers.await_idle(servers)
        if everywhere:
            servers |= {key[0].server for key in present} - containers.busy
        licensed = {each.vnf for each in starting if self._scenario.vnfs[each.vnf].licences}
        if surplus := [
            each
            for each in containers.surplus(kept)
            if each.instance.server in servers or each.instance.vnf in licensed
        ]:
            await self.publish()  # no rule may lead to them
            await containers.remove(surplus)
        await self._share([*in_play[:-1], stage, deployed], servers)
        await containers.provide(wanted, needs(deployed), self._cores, self.publish)
        await self._await_answers(wanted)
        return servers

    async def _share(self, in_play: list[Configuration], servers: Collection[str]) -> None:
        """The last carries the traffic. What is left in the others needs serving too, but far less."""
        wishes: Counter[Instance] = Counter()
        for each in in_play:
            wishes |= Counter(each.plan.instances)
        limits, wished = self._core_limits(self._scenario), Counter[str]()
        for instance, cores in wishes.items():
            wished[instance.server] += cores
        busy: dict[Instance, float] = {}
        if any(cores > limits.setdefault(server, cores) for server, cores in wished.items()):
            for each in in_play:
                busy = {instance: load / 4 for instance, load in busy.items()} | busy_cores(each)
        self._cores = fit_cores(wishes, busy, limits)
        await self._containers.grant(
            {each: cores for each, cores in self._cores.items() if each.server in servers}
        )

    async def _await_answers(self, wanted: Mapping[Key, VnfType]) -> None:
        warming = self._containers.warming

        def silent() -> list[Key]:
            """A user's image has passed its own readiness check by now."""
            present, report = self._containers.present(), self._operational.report
            answers = report.attachments if report and self._steerer.in_force else {}
            heard = {
                key for key, each in present.items() if each.name in answers and answers[each.name].answered
            }
            return [
                key
                for key in self._working(wanted)
                if key in warming.keys() - heard and not wanted[key].container
            ]

        deadline = time.monotonic() + PATIENCE
        while warming and (late := silent()):
            await self.publish()
            present = self._containers.present()
            dead = [key for key in late if key not in present or present[key].state == "stopped"]
            if dead or time.monotonic() > deadline:
                raise UnfitError(f"{(dead or late)[0][0]} was started, and does not answer.")
            await self._operational.news(0.25)
        for key in wanted:
            warming.pop(key, None)

    def _routes(self, stage: Configuration, required: Collection[Key] = ()) -> dict[str, Route]:
        present = self._containers.present()
        usable = {key[0]: present[key] for key in needs(stage) if key in present}
        if lost := [key[0] for key in required if key[0] not in usable]:
            raise UnfitError(f"{lost[0]} was lost during the change.")
        return self._steerer.routes_for(stage, usable, self._store.state)

    async def _install(self, stage: Configuration, routes: Mapping[str, Route]) -> None:
        def cut(name: str) -> bool:
            return self._operational.faults.cuts(stage.plan.chains[name])

        fresh = {name: each for name, each in routes.items() if each != self._store.state.active.get(name)}
        whole = [name for name in fresh if not cut(name)]
        await self.publish(fresh.values(), [fresh[name] for name in whole], lambda: any(map(cut, whole)))

    def _propagation(self, retiring: Retiring, chains: Iterable[str]) -> float:
        old = retiring.configuration
        longest = (propagation_delay(old.scenario, name, old.plan.chains[name]) for name in chains)
        return max(longest, default=0.0) * (self._operational.site.scale or 1.0)

    def _cache_lag(self, retiring: Retiring) -> float:
        """How long some flows may still enter old routes, behind their markers. A lab has too few flows."""
        routes = (*retiring.routes.values(), *self._store.state.active.values())
        hashes = any(route.groups for route in routes)
        return FULL_CACHE_LAG if hashes and retiring.routes and self._operational.site.scale is None else 0.0

    def _marker_can_pass(self, retiring: Retiring, chain: str) -> bool:
        old, report = retiring.configuration, self._operational.report
        if self._operational.faults.cuts(old.plan.chains[chain]):
            return False
        if report is None or report.uptime < PATIENCE / 3:
            return True
        present, used, route = self._containers.present(), old.instances_of(chain), retiring.routes[chain]
        on_the_way = {key: vnf for key, vnf in needs(old).items() if key[0] in used}
        if any(key not in present or present[key].state != "running" for key in on_the_way):
            return False
        # A marker is a probe, and a user's image may drop those. A pacer then takes it round.
        probed = (
            time.monotonic() - self._operational.last_probe.get(route.chain, -math.inf) < 2 * LONGEST_DRAIN
        )
        paced = {name for name, each in report.attachments.items() if each.counters}
        passes = probed or all(
            not vnf.container or present[key].name in paced for key, vnf in on_the_way.items()
        )
        return passes and report.applied.fault_of(route) is None

    async def publish(
        self,
        standby: Collection[Route] = (),
        required: Collection[Route] = (),
        hopeless: Callable[[], bool] = lambda: False,
    ) -> None:
        state = self._store.state
        retiring = (route for each in state.retiring for route in each.routes.values())
        await self._steerer.publish(
            state.active.values(), (*retiring, *standby), self._attachments(), required, hopeless
        )

    def _attachments(self) -> Iterator[Attachment]:
        site, scenario, warming = self._operational.site, self._scenario, self._containers.warming
        replaced = {key: ports for key, ports in warming.items() if ports}
        for key, container in (replaced | self._containers.present()).items():
            instance = container.instance
            if instance.server not in site.datapaths or instance.server not in scenario.servers:
                continue
            cores = self._cores.get(instance, container.cores) if instance.vnf in scenario.vnfs else 0
            yield Attachment(
                name=container.name,
                dpid=site.datapaths[instance.server].dpid,
                in_port=container.in_port,
                out_port=container.out_port,
                ready=key not in warming,
                service_rate=cores * scenario.core_capacity(*instance) / site.scale
                if site.scale and cores
                else None,
                packet_bits=scenario.packet_bits,
            )


def _changed(before: Configuration, stage: Configuration) -> dict[Key, VnfType]:
    """The stage's instances that are new or grow, and those of each chain that gets a new route."""
    old, new = needs(before), needs(stage)
    fresh = {key[0] for key in new if key not in old}
    concerned = {
        each for each, cores in stage.plan.instances.items() if cores > before.plan.instances.get(each, 0)
    }
    for name, placement in stage.plan.chains.items():
        used = stage.instances_of(name)
        same = placement == before.plan.chains.get(name) and used == before.instances_of(name)
        if (
            not same
            or fresh.intersection(used)
            or stage.scenario.chains[name].hops != before.scenario.chains[name].hops
        ):
            concerned.update(used)
    return {key: vnf for key, vnf in new.items() if key[0] in concerned}
