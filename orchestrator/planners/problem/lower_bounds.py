"""What any plan must spend on links, and where a request can run at all. Every bound starts from these."""

import math
from collections import defaultdict
from collections.abc import Collection
from functools import cached_property

from orchestrator.model.evaluator import TOLERANCE
from orchestrator.planners.problem import Problem

# A bound rules a plan out only when it is further past a limit than the evaluator forgives.
SLACK = 1 + 3 * TOLERANCE
_REMEMBERED_DISTANCES = 3_000_000


class LowerBounds:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.network = problem, problem.network
        self.own_load = [problem.load([flow]) for flow in range(len(problem.flows))]
        self.counted_rate = _one_demand(problem)
        self.sure_rate = _sure_rates(problem)
        self._delays: dict[tuple[float, int, bool], list[float]] = {}
        self._watts: dict[int, list[float]] = {}
        self._lengths: dict[float, list[float]] = {}

    def arc_delays(self, load: float) -> list[float]:
        """The delay of each arc with this load alone on it."""
        if load not in self._lengths:
            network, wait = self.network, self.problem.wait
            self._lengths[load] = [
                delay + wait(capacity, load)
                for delay, capacity in zip(network.propagation, network.capacity, strict=True)
            ]
        return self._lengths[load]

    def delays_to(self, end: int, load: float, via_servers: bool = False) -> list[float]:
        """The least delay between each node and this one, which is the same in both directions."""
        if (key := (load, end, via_servers)) not in self._delays:
            network, limit = self.network, self.network.inflow_limit
            if len(self._delays) * len(limit) > _REMEMBERED_DISTANCES:
                self._delays.clear()
            length = self.arc_delays(load)
            if load > min(limit) * SLACK:
                length = [
                    math.inf if head != end and load > limit[head] * SLACK else delay
                    for delay, head in zip(length, network.head, strict=True)
                ]
            self._delays[key] = network.distances_to(end, length, via_servers)
        return self._delays[key]

    def watts_to(self, end: int) -> list[float]:
        """The least switch power for each bit/s sent to this node."""
        if end not in self._watts:
            self._watts[end] = self.network.distances_to(end, self.network.watts)
        return self._watts[end]

    def span(self, flow: int, start: int, end: int) -> tuple[float, float]:
        """The least delay and power of a flow between two nodes."""
        slope = self.network.slope
        # Searching from a chain's own end serves every server at once.
        near, far = (end, start) if self.problem.is_end(self.problem.flows[flow].source) else (start, end)
        delay = self.delays_to(far, self.own_load[flow])[near]
        if delay == math.inf:
            return delay, delay
        watts = self.watts_to(far)[near] - slope[far] + slope[end]
        return delay, watts * self.counted_rate[flow]

    def apart(self, flow: int) -> tuple[float, float]:
        """The least delay and power of a flow between any two servers."""
        network, length = self.network, self.arc_delays(self.own_load[flow])
        exits = [arc for server in range(network.servers) for arc in network.leaving[server]]
        delays = (length[arc] * (1 if network.head[arc] < network.servers else 2) for arc in exits)
        watts = min((network.watts[arc] for arc in exits), default=0.0)
        return min(delays, default=math.inf), watts * self.counted_rate[flow]

    def detours(self, way: int) -> list[float]:
        """The least link delay of a way that passes each node. It may pass other servers, as stops."""
        problem, flows = self.problem, self.problem.ways[way].flows
        load = min(self.own_load[flow] for flow in flows)
        ends = problem.flows[flows[0]].source, problem.flows[flows[-1]].target
        inward, outward = (self.delays_to(problem.open_places[end], load, True) for end in ends)
        return [first + second for first, second in zip(inward, outward, strict=True)]

    def least_wait(self, request: int, server: int) -> float:
        """A request's delay with a whole server to itself."""
        problem = self.problem
        capacity = problem.core_capacity[problem.slot(request, server)] * problem.servers[server].cores
        return problem.wait(capacity, problem.groups[1 << request].load)

    @cached_property
    def allowed(self) -> list[frozenset[int]]:
        """Each request's servers, less those that are too small or too far."""
        problem, allowed = self.problem, []
        detours = [self.detours(way) for way in range(len(problem.ways))]
        for number, request in enumerate(problem.requests):
            waits = {server: self.least_wait(number, server) for server in request.allowed}
            for way in request.ways:
                most = problem.ways[way].deadline * SLACK if problem.hard else math.inf
                waits = {server: wait for server, wait in waits.items() if wait + detours[way][server] < most}
            allowed.append(frozenset(waits))
        return allowed

    @cached_property
    def usable(self) -> list[int]:
        return sorted(frozenset[int]().union(*self.allowed))

    @cached_property
    def _port_capacity(self) -> float:
        """The fastest link of any server. Infinite unless each hangs from one switch."""
        network = self.network
        links = [network.leaving[server] for server in self.usable]
        if any(len(arcs) > 1 or network.head[arcs[0]] < network.servers for arcs in links if arcs):
            return math.inf
        return max((self.network.capacity[arcs[0]] for arcs in links if arcs), default=math.inf)

    def crowding(self, flows: Collection[int]) -> list[float]:
        """The least delay that each gains from the others, when all enter one server or all leave it."""
        capacity, wait = self._port_capacity, self.problem.wait
        if capacity == math.inf:
            return [0.0] * len(flows)
        if (together := wait(capacity, self.problem.load(flows))) == math.inf:
            return [math.inf] * len(flows)
        return [together - wait(capacity, self.own_load[flow]) for flow in flows]

    @cached_property
    def of_flow(self) -> list[tuple[float, float]]:
        """The least delay and power of each flow, wherever its requests go."""
        problem, lower_bounds = self.problem, []
        for number, flow in enumerate(problem.flows):
            starts, ends = (
                frozenset([problem.open_places[place]]) if problem.is_end(place) else self.allowed[place]
                for place in (flow.source, flow.target)
            )
            if problem.is_end(flow.source) or problem.is_end(flow.target):
                spans = [self.span(number, start, end) for start in starts for end in ends]
                delays, watts = zip(*spans, (math.inf, math.inf), strict=True)
                lower_bounds.append((min(delays), min(watts)))
            else:
                lower_bounds.append((0.0, 0.0) if starts & ends else self.apart(number))
        return lower_bounds

    @cached_property
    def link_delay(self) -> list[float]:
        """The least delay on links of each way."""
        lower_bounds = []
        for number, way in enumerate(self.problem.ways):
            detours = self.detours(number)
            via = (min((detours[s] for s in self.allowed[r]), default=math.inf) for r in way.requests)
            lower_bounds.append(max([sum(self.of_flow[flow][0] for flow in way.flows), *via]))
        return lower_bounds

    @cached_property
    def switch_power(self) -> float:
        return self.network.idle_power + sum(power for _, power in self.of_flow)

    @cached_property
    def power(self) -> float:
        """A bound that needs no solver: all the load, on the most frugal server running flat out."""
        problem = self.problem
        if not all(self.allowed):
            return math.inf
        machines = [problem.servers[server] for server in self.usable]
        frugal = min((each.max_power / each.cores / each.core_rate for each in machines), default=0.0)
        return self.switch_power + frugal * sum(
            problem.groups[sum(1 << request for request in requests)].load
            / problem.scenario.vnfs[vnf].efficiency
            for vnf, requests in zip(problem.vnfs, problem.of_vnf, strict=True)
        )

    @cached_property
    def least_spare(self) -> list[float]:
        """What each request's instance must have to spare, when all else on its ways is at its quickest."""
        problem = self.problem
        if not problem.hard:
            return [0.0] * len(problem.requests)
        waits = [
            min((self.least_wait(request, server) for server in servers), default=math.inf)
            for request, servers in enumerate(self.allowed)
        ]
        slack = [
            way.deadline * SLACK - links - sum(waits[request] for request in way.requests)
            for way, links in zip(problem.ways, self.link_delay, strict=True)
        ]
        rooms = (min(slack[way] for way in request.ways) for request in problem.requests)
        return [
            problem.packet / (wait + room) if room >= 0 else math.inf
            for wait, room in zip(waits, rooms, strict=True)
        ]

    def least_capacity(self, mask: int) -> float:
        """An instance for these requests needs more capacity than this."""
        group = self.problem.groups[mask]
        return group.load + max(group.least_spare, *(self.least_spare[each] for each in group.requests))


def _sure_rates(problem: Problem) -> list[float]:
    """What each flow adds to a worst load, whatever else is there: its deviation too, if Γ covers all."""
    swells = {flow.swell for flow in problem.flows if flow.deviation}
    share = min(1.0, max(0.0, problem.scenario.gamma - len(swells) + 1))
    return [flow.nominal + share * flow.deviation for flow in problem.flows]


def _one_demand(problem: Problem) -> list[float]:
    """Each flow's rate in one high demand of the envelope. No worst load is below the load at that demand."""
    widths: defaultdict[int, float] = defaultdict(float)
    for flow in problem.flows:
        widths[flow.swell] += flow.deviation
    ranked = sorted(widths, key=lambda swell: -widths[swell])
    shares = {swell: min(1.0, max(0.0, problem.scenario.gamma - rank)) for rank, swell in enumerate(ranked)}
    return [flow.nominal + shares[flow.swell] * flow.deviation for flow in problem.flows]
