"""Keeps the containers at what the plans in play need: present, wired, answering and sized."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Collection, Iterable, Mapping
from typing import Any

from orchestrator.daemon.state.event_log import EventLog
from orchestrator.daemon.telemetry.operational import OperationalState
from orchestrator.drivers.fleet import Container, Fleet, revision_of
from orchestrator.model.configuration import Configuration
from orchestrator.model.plan import Instance
from orchestrator.model.scenario import VnfType

HUNG_AFTER = 10.0

Key = tuple[Instance, str]  # with the revision of its VNF


def needs(running: Configuration | None) -> dict[Key, VnfType]:
    if running is None:
        return {}
    vnfs = running.scenario.vnfs
    return {(each, revision_of(vnfs[each.vnf])): vnfs[each.vnf] for each in running.plan.instances}


def _key(container: Container) -> Key:
    return container.instance, container.revision


class Containers:
    def __init__(self, fleet: Fleet, operational: OperationalState, event_log: EventLog) -> None:
        self.fleet = fleet
        # Not yet fit for traffic. The value holds the ports of a container that is being replaced.
        self.warming: dict[Key, Container | None] = {}
        self._operational, self._event_log = operational, event_log
        self._paused_since: dict[str, float] = {}
        self._calls: dict[asyncio.Future[Any], Key] = {}  # a thread goes on when its pass is interrupted

    @property
    def busy(self) -> set[str]:
        """The servers that calls are at work on. What runs there is not yet known."""
        return {key[0].server for key in self._calls.values()}

    async def await_idle(self, servers: Collection[str]) -> None:
        if calls := [call for call, key in self._calls.items() if key[0].server in servers]:
            await asyncio.wait(calls)

    async def _together(self, calls: Iterable[tuple[Any, ...]]) -> None:
        """Run blocking calls at once, each for a key. All have ended before one's failure is raised."""

        def end(call: asyncio.Future[Any]) -> None:
            del self._calls[call]
            call.exception()  # nobody waits for an interrupted one; the next pass sees what it left
            self._operational.wake()

        started = {asyncio.get_running_loop().run_in_executor(None, *call): key for key, *call in calls}
        self._calls |= started
        for call in started:
            call.add_done_callback(end)
        if started:
            await asyncio.wait(started)
        for call in started:
            call.result()

    def present(self) -> dict[Key, Container]:
        return {_key(each): each for each in self.fleet.inventory().containers}

    def reachable(self) -> dict[Key, Container]:
        lost = self.fleet.inventory().unreachable
        return {key: each for key, each in self.present().items() if each.instance.server not in lost}

    def ailment(self, container: Container | None, vnf: VnfType) -> str | None:
        """Why a container must be replaced."""
        if container is None:
            return "is gone"
        if container.state == "stopped":
            return "has died"
        if container.ipv4_only and any(each.transparent for each in self._operational.site.chains.values()):
            return "is of version 0.1.0, which reads only untagged IPv4"
        if container.state != "paused":
            self._paused_since.pop(container.name, None)
        elif time.monotonic() - self._paused_since.setdefault(container.name, time.monotonic()) > HUNG_AFTER:
            return f"has been paused for {HUNG_AFTER:g} s"
        report = (
            self._operational.report.attachments.get(container.name) if self._operational.report else None
        )
        # A user's image need not pass control frames, so its silence counts only if it once did.
        if report and report.silent_for > HUNG_AFTER and (report.answered or vnf.container is None):
            return f"has not answered for {HUNG_AFTER:g} s"
        return None

    async def provide(
        self,
        wanted: Mapping[Key, VnfType],
        in_service: Iterable[Key],
        cores: Mapping[Instance, int],
        announce: Callable[[], Awaitable[object]],
    ) -> None:
        """Start, replace and wire. `announce` tells the controller what is warming."""
        present, serving = self.present(), set(in_service)
        ailing = {key: why for key, vnf in wanted.items() if (why := self.ailment(present.get(key), vnf))}
        for key in ailing.keys() & serving - self.warming.keys():
            self._event_log.record("repair", "container", f"{key[0]} {ailing[key]}: replacing it.")
        self.warming |= {key: present.get(key) or self.warming.get(key) for key in ailing}
        if dead := [present[key] for key in ailing if key in present]:
            await self.remove(dead)
            for each in dead:
                self._paused_since.pop(each.name, None)
            await announce()
        unwired = [
            key
            for key in wanted
            if key not in ailing and not present[key].wired and key[0].server not in self.busy
        ]
        await self._together(
            [
                *((key, self.fleet.start, key[0], wanted[key], cores[key[0]]) for key in ailing),
                *((key, self.fleet.wire, present[key]) for key in unwired if present[key].state == "running"),
            ]
        )

    async def grant(self, cores: Mapping[Instance, int]) -> None:
        """Shrink, then grow, so that no server is ever over its cores."""
        live = [
            each for each in self.reachable().values() if each.instance in cores and each.state != "stopped"
        ]
        shrinking = [each for each in live if cores[each.instance] < each.cores]
        growing = [each for each in live if cores[each.instance] > each.cores]
        for group in (shrinking, growing):
            await self._together(
                (_key(each), self.fleet.resize, each, cores[each.instance]) for each in group
            )

    def surplus(self, kept: Collection[Key]) -> list[Container]:
        for key in self.warming.keys() - kept:
            del self.warming[key]
        return [
            each
            for key, each in self.reachable().items()
            if key not in kept and key not in self._calls.values()
        ]

    async def remove(self, containers: Iterable[Container]) -> None:
        await self._together((_key(each), self.fleet.remove, each) for each in containers)
