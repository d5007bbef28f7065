"""The routed half of a plan under search: routes, and the delay and power that they cause."""

from collections.abc import Sequence

from orchestrator.model.network import Route
from orchestrator.planners.problem import Flow, Problem
from orchestrator.planners.problem.migration import MigrationCost
from orchestrator.planners.problem.traffic import Traffic

# The search calls an arc overloaded when less than this share is spare, which keeps its delay finite.
_LEAST_SPARE = 1e-4
_CONGESTED = 0.85

Laid = tuple[int, int, Route]  # start, end, arcs


class LinkLoads:
    """A change is tried with `reroute`, priced with `effect`, and then either kept or undone."""

    def __init__(self, problem: Problem, migration: MigrationCost) -> None:
        self.problem, self.network, self.migration = problem, problem.network, migration
        self.traffic = Traffic(problem)
        self.routings: list[Laid] = [(-1, -1, ())] * len(problem.flows)
        self.power = self.network.idle_power
        self.overload = 0.0  # zero only when every arc and switch is within its capacity
        self.change_cost = migration.reroute_price * sum(migration.routed)
        self.arc_delay = list(self.network.empty_delay)
        self._load = list(self.traffic.load)  # as last kept
        self._inflow = [0.0] * len(self.network.names)
        self._ways: list[list[int]] = [[] for _ in self._load]
        self._tried: dict[int, Laid] = {}
        self._delays: dict[int, float] = {}
        self._inflows: dict[int, float] = {}
        self._effect = (0.0, 0.0, 0.0)

    def reroute(self, flows: Sequence[int], places: Sequence[int], thrift: float | None = None) -> None:
        """Route these flows between their places. A thrift, in seconds per watt, asks for a full search."""
        all_flows, lay = self.problem.flows, self.traffic.lay
        for number in flows:
            lay(all_flows[number], self.routings[number][2], -1)
        for number in flows:
            flow = all_flows[number]
            start, end = places[flow.source], places[flow.target]
            if thrift is not None:
                route = self._best_route(flow, start, end, thrift)
            elif (home := self.migration.routes.get((number, start, end))) is not None:
                route = home
            else:
                route = self._quick_route(flow, start, end)
            lay(flow, route)
            self._tried[number] = (start, end, route)

    def adopt(self, places: Sequence[int], routes: Sequence[Route]) -> None:
        """Try these routes, one for each flow."""
        for number, (flow, route) in enumerate(zip(self.problem.flows, routes, strict=True)):
            self.traffic.lay(flow, self.routings[number][2], -1)
            self.traffic.lay(flow, route)
            self._tried[number] = (places[flow.source], places[flow.target], route)

    def _quick_route(self, flow: Flow, start: int, end: int) -> Route:
        """Walk a shortest way, by the emptiest arc at each fork."""
        onward, head = self.network.quickest_to[end].onward, self.network.head
        load, capacity = self.traffic.load, self.network.capacity
        route, node, congested = [], start, False
        while arcs := onward[node]:
            arc = arcs[0] if len(arcs) == 1 else min(arcs, key=load.__getitem__)
            node = head[arc]
            if load[arc] + flow.nominal > capacity[arc] * _CONGESTED:
                congested = congested or self._avoidable(arc)
            route.append(arc)
        return self._best_route(flow, start, end, 0.0) if congested else tuple(route)

    def _avoidable(self, arc: int) -> bool:
        network = self.network
        return len(network.leaving[network.tail[arc]]) > 1 and len(network.entering[network.head[arc]]) > 1

    def _best_route(self, flow: Flow, start: int, end: int, thrift: float) -> Route:
        """The route that adds least delay, to this flow and to those that it meets, and least power."""
        network, load, packet = self.network, self.traffic.load, self.problem.packet
        rate = flow.nominal + flow.deviation * min(1.0, self.problem.scenario.gamma)

        def length(arc: int) -> float:
            capacity, node = network.capacity[arc], network.head[arc]
            spare, least = capacity - load[arc] - rate, capacity * _LEAST_SPARE
            if spare < least or self._inflow[node] > network.inflow_limit[node]:
                return 1e3 * (2 - min(spare, 0.0) / capacity)
            crowding = packet / spare * (1 + load[arc] / (spare + rate))
            return network.propagation[arc] + crowding + thrift * rate * network.watts[arc]

        return network.shortest(start, end, length, network.quickest_to[end].delay) or ()

    def effect(self, shift: dict[int, float]) -> tuple[float, float, float]:
        """What the tried routes add to power, overload and change cost. Delay goes into `shift`, by way."""
        network, flows, packet = self.network, self.problem.flows, self.problem.packet
        arc_delay, delays, inflows, loads = self.arc_delay, self._delays, self._inflows, self.traffic.load
        power = overload = change = 0.0
        for number, (_, _, route) in self._tried.items():
            for arc in route + self.routings[number][2]:
                if arc in delays:
                    continue
                load, before, capacity = loads[arc], self._load[arc], network.capacity[arc]
                if load == before:
                    delays[arc] = arc_delay[arc]
                    continue
                usable = capacity * (1 - _LEAST_SPARE)
                if load > usable or before > usable:
                    overload += _excess(load, usable) - _excess(before, usable)
                delay = network.propagation[arc] + packet / (capacity - (load if load < usable else usable))
                delays[arc] = delay
                slower = delay - arc_delay[arc]
                for way in self._ways[arc]:
                    shift[way] = shift.get(way, 0.0) + slower
                power += (load - before) * network.watts[arc]
                node = network.head[arc]
                inflows[node] = inflows.get(node, self._inflow[node]) + load - before
        for node, inflow in inflows.items():
            limit = network.inflow_limit[node]
            if inflow > limit or self._inflow[node] > limit:
                overload += _excess(inflow, limit) - _excess(self._inflow[node], limit)
        for number, routing in self._tried.items():
            old = self.routings[number]
            longer = sum(map(delays.__getitem__, routing[2])) - sum(map(delays.__getitem__, old[2]))
            for way in flows[number].ways:
                shift[way] = shift.get(way, 0.0) + longer
            if self.migration.holds:
                change += self.migration.routing_cost(number, *routing) - self.migration.routing_cost(
                    number, *old
                )
        self._effect = (power, overload, change)
        return self._effect

    def sojourns(self, flows: Sequence[int]) -> list[float]:
        """The mean time in each arc's queue along these flows, as on trial or else as kept."""
        tried, delays, kept, propagation = self._tried, self._delays, self.arc_delay, self.network.propagation
        return [
            (delays[arc] if arc in delays else kept[arc]) - propagation[arc]
            for flow in flows
            for arc in (tried.get(flow) or self.routings[flow])[2]
        ]

    def keep(self) -> None:
        for number, routing in self._tried.items():
            for way in self.problem.flows[number].ways:
                for arc in self.routings[number][2]:
                    self._ways[arc].remove(way)
                for arc in routing[2]:
                    self._ways[arc].append(way)
            self.routings[number] = routing
        for arc, delay in self._delays.items():
            self.arc_delay[arc], self._load[arc] = delay, self.traffic.load[arc]
        for node, inflow in self._inflows.items():
            self._inflow[node] = inflow
        power, overload, change = self._effect
        self.power += power
        self.overload = self.overload + overload if self.overload + overload > 1e-6 else 0.0
        self.change_cost += change
        self._tried, self._delays, self._inflows = {}, {}, {}

    def undo(self) -> None:
        for number, (_, _, route) in self._tried.items():
            self.traffic.lay(self.problem.flows[number], route, -1)
            self.traffic.lay(self.problem.flows[number], self.routings[number][2])
        self._tried, self._delays, self._inflows = {}, {}, {}


def _excess(load: float, limit: float) -> float:
    """A step at the limit, so that the smallest overload counts, and a slope that leads back to it."""
    return 0.2 + (load - limit) / limit if load > limit * (1 + 1e-10) else 0.0
