"""What is, as last heard from the controller and from Docker. Events update it and wake whoever waits."""

import asyncio
import contextlib
import time
from collections.abc import Callable

from controller.messages import Report
from orchestrator.drivers.fleet import Inventory
from orchestrator.model.scenario import Scenario
from orchestrator.model.site import Site
from orchestrator.model.topology import Faults

# A switch retries about once a second, so a short absence means that the controller has restarted.
SWITCH_GRACE, CONTROLLER_GRACE = 1.5, 6.0


class OperationalState:
    def __init__(self, site: Site) -> None:
        self.site = site
        self.report: Report | None = None  # None while the controller does not answer
        self.heard = False  # it has answered since the start
        self.last_probe: dict[int, float] = {}  # when one came through, by the chain's number
        self.faults = Faults()
        self._absent_since: dict[str, float] = {}
        self._news = asyncio.Event()

    def wake(self) -> None:
        self._news.set()
        self._news = asyncio.Event()

    async def news(self, timeout: float) -> None:
        event = self._news
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                await event.wait()

    async def until(self, condition: Callable[[], bool], timeout: float) -> bool:
        deadline = time.monotonic() + timeout
        while not condition():
            if time.monotonic() >= deadline:
                return False
            await self.news(min(0.25, deadline - time.monotonic()))
        return True

    def ports_up(self, node: str) -> frozenset[str] | None:
        """None where the node is not at the controller."""
        datapath = self.site.datapaths.get(node)
        return self.report.ports_up.get(datapath.dpid) if self.report and datapath else None

    def find_faults(self, scenario: Scenario, inventory: Inventory, now: float) -> Faults:
        """What cannot be seen at present keeps the state that it last had."""
        nodes = {*inventory.unreachable}
        for node in (*scenario.switches, *scenario.servers):
            if self.ports_up(node) is not None:
                self._absent_since.pop(node, None)
                continue
            settled = self.report is not None and self.report.uptime > CONTROLLER_GRACE
            if node in self.faults.nodes or (
                settled and now - self._absent_since.setdefault(node, now) > SWITCH_GRACE
            ):
                nodes.add(node)
        links = {frozenset(link.ends) for link in scenario.links if self._is_down(*link.ends)}
        for server in scenario.servers:
            own = [frozenset(arc) for arc in scenario.arcs if arc[0] == server] if links else []
            if own and links.issuperset(own):
                nodes.add(server)
        return Faults(frozenset(nodes), frozenset(links))

    def _is_down(self, one: str, other: str) -> bool:
        states = [
            None if (up := self.ports_up(here)) is None else self.site.datapaths[here].ports.get(there) in up
            for here, there in ((one, other), (other, one))
        ]
        return False in states or (None in states and frozenset((one, other)) in self.faults.links)
