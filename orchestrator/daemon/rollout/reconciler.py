"""Brings the site to a target, whatever state it is in. A change, a repair and a restart are all this."""

import asyncio
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping

from controller.messages import Attachment, Route
from orchestrator.daemon.rollout.containers import Containers, Key, needs
from orchestrator.daemon.rollout.cores import busy_cores, fit_cores, require_cpus
from orchestrator.daemon.rollout.staging import stages
from orchestrator.daemon.rollout.steering import PATIENCE, Steerer
from orchestrator.daemon.state.records import Deployment
from orchestrator.daemon.state.store import Store
from orchestrator.daemon.telemetry.operational import OperationalState
from orchestrator.model.configuration import Configuration
from orchestrator.model.errors import UnfitError
from orchestrator.model.plan import Instance, Plan
from orchestrator.model.scenario import Scenario, VnfType
from orchestrator.model.topology import merged

STEPS = ("start", "install", "flip", "drain", "clean")


class Reconciler:
    def __init__(
        self,
        store: Store,
        operational: OperationalState,
        containers: Containers,
        steerer: Steerer,
        scenario: Scenario,
        step_pause: float = 0.0,
    ) -> None:
        self.deployment = store.deployment() or Deployment(Configuration(scenario, Plan()))
        self.step: str | None = None  # of the change under way
        self._store, self._operational, self._containers, self._steerer = (
            store,
            operational,
            containers,
            steerer,
        )
        self._step_pause = step_pause
        self._cores: Mapping[Instance, int] = self.deployment.running.plan.instances
        self._scenario = self.deployment.running.scenario

    def stages_to(self, target: Configuration) -> list[Configuration]:
        """Raises NoPlanError if the target cannot be reached without loss, or does not fit its hosts."""
        now = self.deployment.running
        limits = self._core_limits(merged(now.scenario, target.scenario))
        require_cpus(target.plan, limits)
        return stages(now, target, self._operational.faults, limits)

    async def reconcile(self, target: Configuration, in_force: Callable[[], None]) -> None:
        """`in_force` is called as soon as new packets follow the target; old ones may still be draining."""
        try:
            if self.deployment.previous:
                await self._retire()
            for stage in [target] if target == self.deployment.running else self.stages_to(target):
                await self._enter(stage)
                if stage is target:
                    in_force()
                await self._retire()
        finally:
            self.step = None

    async def _enter(self, stage: Configuration) -> None:
        before = self.deployment.running
        changing = stage != before
        self._scenario = merged(before.scenario, stage.scenario) if changing else stage.scenario
        serving, wanted = self._working(needs(before)), self._working(needs(stage))

        await self._begin("start", changing)
        await self._containers.remove_all_but(serving | needs(stage))
        await self._share(before, stage, busy_cores(before))
        await self._containers.provide(wanted, serving, self._cores, self._publish)
        await self._await_answers(wanted)

        present = self._containers.present()
        routes = self._steerer.routes_for(
            stage, {key[0]: present[key] for key in needs(stage) if key in present}, self.deployment
        )
        fresh = {name: route for name, route in routes.items() if route != self.deployment.active.get(name)}
        if changing and routes.keys() != stage.plan.chains.keys():
            raise UnfitError("A server of the new plan has failed.")
        if changing or routes != self.deployment.active:
            await self._begin("install", changing)
            whole = {name for name in fresh if not self._operational.faults.cuts(stage.plan.chains[name])}
            await self._publish(
                standby=fresh.values(),
                required=[fresh[name] for name in whole],
                hopeless=lambda: any(
                    self._operational.faults.cuts(stage.plan.chains[name]) for name in whole
                ),
            )

            await self._begin("flip", changing)
            retiring = {
                name: route for name, route in self.deployment.active.items() if route != routes.get(name)
            }
            self._save(Deployment(stage, routes, retiring, before))
            # What is left in the old instances still needs serving, but far less than what comes.
            draining = {instance: busy / 4 for instance, busy in busy_cores(before).items()}
            await self._share(before if retiring else stage, stage, draining | busy_cores(stage))
        await self._publish()

    async def _retire(self) -> None:
        """Let old packets drain; only then delete old rules, and stop and shrink instances."""
        now = self.deployment
        if now.retiring:
            await self._begin("drain", True)
            await self._steerer.drain(now.retiring, self._marker_can_pass, self._publish)
        if now.previous:
            await self._begin("clean", True)
            self._save(Deployment(now.running, now.active))
            await self._publish()
            await self._containers.remove_all_but(needs(now.running))
            await self._share(now.running, now.running, {})
            await self._publish()

    async def _begin(self, step: str, changing: bool) -> None:
        if changing:
            self.step = step
            await asyncio.sleep(self._step_pause)

    def _save(self, deployment: Deployment) -> None:
        self._store.save_deployment(deployment)
        self.deployment = deployment

    def _working(self, wanted: Mapping[Key, VnfType]) -> dict[Key, VnfType]:
        # Docker's word comes a moment before the fault is noted.
        lost = self._operational.faults.nodes | self._containers.fleet.inventory().unreachable
        return {key: vnf for key, vnf in wanted.items() if key[0].server not in lost}

    def _core_limits(self, scenario: Scenario) -> dict[str, int]:
        offered = {name: self._containers.fleet.cpu_limit(name) for name in self._operational.site.hosts}
        return {
            name: min(each.cores, offered.get(name) or each.cores) for name, each in scenario.servers.items()
        }

    async def _share(self, old: Configuration, new: Configuration, busy: Mapping[Instance, float]) -> None:
        wishes = Counter(old.plan.instances) | Counter(new.plan.instances)
        self._cores = fit_cores(wishes, busy, self._core_limits(self._scenario))
        await self._containers.grant(self._cores)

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

        deadline = asyncio.get_running_loop().time() + PATIENCE
        while late := silent():
            await self._publish()
            present = self._containers.present()
            dead = [key for key in late if key not in present or present[key].state == "stopped"]
            if dead or asyncio.get_running_loop().time() > deadline:
                raise UnfitError(f"{(dead or late)[0][0]} was started, and does not answer.")
            await self._operational.news(0.25)
        for key in wanted:
            warming.pop(key, None)

    def _marker_can_pass(self, chain: str) -> bool:
        previous, report = self.deployment.previous, self._operational.report
        if previous is None or self._operational.faults.cuts(previous.plan.chains[chain]):
            return False
        if report is None or report.uptime < PATIENCE / 3:
            return True
        present = self._containers.present()
        used = previous.instances_of(chain)
        on_the_way = {key: vnf for key, vnf in needs(previous).items() if key[0] in used}
        if any(key not in present or present[key].state != "running" for key in on_the_way):
            return False
        complete = report.applied.fault_of(self.deployment.retiring[chain]) is None
        return complete and not any(vnf.container for vnf in on_the_way.values())

    async def _publish(
        self,
        standby: Collection[Route] = (),
        required: Collection[Route] = (),
        hopeless: Callable[[], bool] = lambda: False,
    ) -> None:
        now = self.deployment
        await self._steerer.publish(
            now.active.values(), (*now.retiring.values(), *standby), self._attachments(), required, hopeless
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
