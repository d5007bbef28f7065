"""Tells the controller what the switches should do, and waits for old routes to empty."""

import asyncio
import hashlib
import itertools
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from controller.messages import MAX_VERSION, Applied, Attachment, Route, Steering
from orchestrator.daemon.rollout.routes import route_of
from orchestrator.daemon.state.records import Deployment
from orchestrator.daemon.telemetry.operational import OperationalState
from orchestrator.drivers.controller import ControllerClient, ControllerGoneError
from orchestrator.drivers.fleet import Container
from orchestrator.model.configuration import Configuration
from orchestrator.model.errors import UnfitError
from orchestrator.model.plan import Instance
from orchestrator.model.topology import shortest_paths

PATIENCE = 15.0  # enough for a controller to restart and its switches to return
LONGEST_DRAIN, UNMARKED_DRAIN = 30.0, 1.0
# A datapath's cache follows its table within milliseconds, not at the barrier.
CACHE_LAG = 0.15


class Steerer:
    def __init__(self, controller: ControllerClient, operational: OperationalState) -> None:
        self._controller, self._operational = controller, operational
        self._published: tuple[dict[str, Any], str] = {}, ""
        self._published_at: object = None
        self.applied = Applied(incomplete={})

    @property
    def in_force(self) -> bool:
        """Whether the latest report already speaks of what was last published."""
        return (
            self._operational.report is not None and self._operational.report.generation == self._published[1]
        )

    def routes_for(
        self, stage: Configuration, containers: Mapping[Instance, Container], now: Deployment
    ) -> dict[str, Route]:
        """A chain whose ports are all as before keeps its route. Any other gets its next version."""
        ports = {instance: (each.in_port, each.out_port) for instance, each in containers.items()}
        working = self._operational.faults.applied_to(stage.scenario)
        taken = {route.chain for route in (*now.active.values(), *now.retiring.values())}
        free = (number for number in itertools.count(1) if number not in taken)
        routes: dict[str, Route] = {}
        for name, placement in stage.plan.chains.items():
            chain, old = stage.scenario.chains[name], now.active.get(name)
            if any(instance not in ports for instance in placement.instances(chain)):
                routes |= {name: old} if old else {}  # its server has failed
                continue
            way_back = shortest_paths(working, chain.egress).get(chain.ingress)
            route = route_of(chain, placement, self._operational.site, ports, way_back)
            if old is None:
                routes[name] = route.model_copy(update={"chain": next(free)})
            elif route.model_copy(update={"chain": old.chain, "version": old.version}) == old:
                routes[name] = old
            else:
                routes[name] = route.model_copy(
                    update={"chain": old.chain, "version": (old.version + 1) & MAX_VERSION}
                )
        return routes

    async def publish(
        self,
        active: Iterable[Route],
        standby: Iterable[Route],
        attachments: Iterable[Attachment],
        required: Collection[Route] = (),
        hopeless: Callable[[], bool] = lambda: False,
    ) -> None:
        """Returns once the switches have it, with every rule of the `required` routes."""
        site = self._operational.site
        wanted: dict[str, Any] = {
            "site": site.name,
            "dpids": tuple(sorted(each.dpid for each in site.datapaths.values())),
            "exclusive": site.exclusive,
            "tunnels": tuple(
                (site.datapaths[node].dpid, each.port)
                for node, host in site.hosts.items()
                for each in host.tunnels
            ),
            "active": tuple(active),
            "standby": tuple(standby),
            "attachments": tuple(sorted(attachments, key=lambda each: each.name)),
        }
        if (
            wanted == self._published[0]
            and not required
            and (self.in_force or self._published_at is self._operational.report)
        ):
            return
        steering = Steering(generation=hashlib.sha256(repr(wanted).encode()).hexdigest()[:16], **wanted)
        deadline = time.monotonic() + PATIENCE
        while True:
            try:
                self.applied = await self._controller.steer(steering)
                self._published, self._published_at = (wanted, steering.generation), self._operational.report
                fault = next(filter(None, map(self.applied.fault_of, required)), None)
            except ControllerGoneError as error:
                fault = str(error)
            if fault is None:
                return
            if time.monotonic() > deadline or hopeless():
                raise UnfitError(f"The rules could not be installed: {fault}.")
            await self._operational.news(0.25)

    async def drain(
        self, routes: Mapping[str, Route], marked: Callable[[str], bool], republish: Callable[[], Any]
    ) -> None:
        """Wait for a marker behind each route's last packet. Where none can pass, wait a fixed time."""
        started, waiting = time.monotonic(), dict(routes)
        await asyncio.sleep(CACHE_LAG)
        while waiting and time.monotonic() - started < LONGEST_DRAIN:
            await republish()  # the controller may have restarted
            try:
                drained = await self._controller.drained([route.id for route in waiting.values()], wait=0.25)
            except ControllerGoneError:
                drained = set()
                await self._operational.news(0.25)
            patient = time.monotonic() - started < UNMARKED_DRAIN
            waiting = {
                name: each
                for name, each in waiting.items()
                if each.id not in drained and (patient or marked(name))
            }
        await asyncio.sleep(CACHE_LAG)
