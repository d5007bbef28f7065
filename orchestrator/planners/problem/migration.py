"""What is left of a running plan in a scenario that may have changed, and the price of leaving it."""

from bisect import bisect_left
from collections.abc import Sequence

from orchestrator.model.network import Route
from orchestrator.model.plan import Placement, Plan, homes
from orchestrator.model.units import Watts
from orchestrator.planners.problem import Problem, Solution

# Shares of the price of starting an instance.
REROUTE_SHARE = 1 / 20
RESIZE_SHARE = 1 / 200
# Even when moving is free, of two equal plans the running one wins.
_LEAST_PRICE: Watts = 1e-4


class MigrationCost:
    """With no running plan every price is zero, and nothing has a home."""

    def __init__(self, problem: Problem, running: Plan | None = None, move_cost: Watts = 0.0) -> None:
        self.holds = running is not None and running.found
        self.start_price = max(move_cost, _LEAST_PRICE) if self.holds else 0.0
        self.reroute_price = self.start_price * REROUTE_SHARE
        self.resize_price = self.start_price * RESIZE_SHARE
        self.cores = [0] * len(problem.core_capacity)
        self.places = list(problem.open_places)
        self.routes: dict[tuple[int, int, int], Route] = {}  # by flow, start and end
        self.routed = [False] * len(problem.flows)
        if running is None or not self.holds:
            return
        self.cores = [max(0, running.instances.get(problem.instance(s), 0)) for s in range(len(self.cores))]
        for number, chain in enumerate(problem.chains):
            if chain.name in running.chains:
                self._adopt(problem, number, running.chains[chain.name], running)

    def _adopt(self, problem: Problem, number: int, placement: Placement, running: Plan) -> None:
        index = problem.network.index
        for request, name in zip(
            problem.requests_of[number], homes(problem.chains[number], running), strict=True
        ):
            if name in index and _among(problem.requests[request].allowed, index[name]):
                self.places[request] = index[name]
        flows = problem.flows_of[number]
        usable = {
            position: (index[path[0]], index[path[-1]], route)
            for position, path in enumerate(placement.paths)
            if path and path[0] in index and (route := problem.network.route(path)) is not None
        }
        for position, flow in enumerate(flows):
            ends = self.places[problem.flows[flow].source], self.places[problem.flows[flow].target]
            # A hop's own path comes first; after a change to the chain another's may join the same ends.
            for other in (position, *usable):
                if other in usable and usable[other][:2] == ends:
                    self.routes[flow, *ends] = usable[other][2]
                    self.routed[flow] = True
                    break

    def sizing_cost(self, slot: int, cores: int) -> Watts:
        if not cores or cores == self.cores[slot]:
            return 0.0
        return self.resize_price if self.cores[slot] else self.start_price

    def routing_cost(self, flow: int, start: int, end: int, route: Route) -> Watts:
        kept = not self.routed[flow] or self.routes.get((flow, start, end)) == route
        return 0.0 if kept else self.reroute_price

    def cost(self, problem: Problem, solution: Solution) -> Watts:
        """The price of changing the running plan into this one."""
        places: Sequence[int] = solution.places
        return sum(self.sizing_cost(slot, cores) for slot, cores in solution.cores.items()) + sum(
            self.routing_cost(number, places[flow.source], places[flow.target], solution.routes[number])
            for number, flow in enumerate(problem.flows)
        )


def _among(ordered: Sequence[int], server: int) -> bool:
    at = bisect_left(ordered, server)
    return at < len(ordered) and ordered[at] == server
