"""A first place for every request, by best fit. It may break limits: the search mends that."""

import math
from collections.abc import Sequence

from orchestrator.planners.algorithms.search.candidate import Candidate
from orchestrator.planners.budget import Budget
from orchestrator.planners.problem import Problem
from orchestrator.planners.problem.migration import MigrationCost

_BROKEN = 1e6  # dearer than any server


def first_candidate(problem: Problem, migration: MigrationCost, budget: Budget) -> Candidate | None:
    """Keep what the running plan has, and fit the rest in. None if a hop's ends cannot be joined in time."""
    fitting = _Fitting(problem)
    reach = [_reach(problem, chain) for chain in range(len(problem.chains))]
    homeless = []
    for request, home in enumerate(migration.places[: len(problem.requests)]):
        if home in reach[problem.requests[request].chain]:
            fitting.place(request, home)
        else:
            homeless.append(request)
    homeless.sort(
        key=lambda r: (
            len(problem.requests[r].allowed),
            problem.requests[r].vnf,
            -problem.groups[1 << r].load,
        )
    )
    for request in homeless:
        detours = reach[problem.requests[request].chain]
        choices = [server for server in problem.requests[request].allowed if server in detours]
        taken = [fitting.places[sibling] for sibling in problem.requests[request].siblings]
        choices = [server for server in choices if server not in taken]
        if not choices or budget.overdue:
            return None
        fitting.place(
            request, min(choices, key=lambda server: fitting.cost(request, server, detours[server]))
        )
    places, quickest_to = fitting.places, problem.network.quickest_to
    if any(quickest_to[places[flow.target]].delay[places[flow.source]] == math.inf for flow in problem.flows):
        return None
    cores = dict(enumerate(migration.cores)) if migration.holds else fitting.cores
    return Candidate(problem, migration, places).fill(cores=cores)


def _reach(problem: Problem, chain: int) -> dict[int, float]:
    """The servers that a chain can visit, with the least delay of a way through each."""
    network, ends = problem.network, (problem.chains[chain].ingress, problem.chains[chain].egress)
    inward, outward = (network.quickest_to[network.index[name]].delay for name in ends)
    detours = {server: inward[server] + outward[server] for server in range(network.servers)}
    joined = {server: delay for server, delay in detours.items() if delay < math.inf}
    # A server with two links can join parts of the network that no switch joins.
    bridged = any(len(network.leaving[server]) > 1 for server in detours if server not in joined)
    return detours if bridged or not joined else joined


class _Fitting:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.places = list(problem.open_places)
        self.cores: dict[int, int] = {}
        self._masks: dict[int, int] = {}
        self._granted = [0] * len(problem.servers)
        self._instances = [0] * len(problem.vnfs)
        # Links are left a third of each deadline, and the VNFs share the rest equally.
        self._spare = [
            1.5
            * problem.packet
            * len(problem.requests_of[r.chain])
            * (1 + problem.ways[r.ways[0]].tail_weight)
            / problem.chains[r.chain].deadline
            for r in problem.requests
        ]

    def _size(self, request: int, slot: int) -> int:
        group = self.problem.groups[self._masks.get(slot, 0) | 1 << request]
        spare = max(self._spare[each] for each in group.requests)
        return int((group.load + spare) / self.problem.core_capacity[slot]) + 1

    def cost(self, request: int, server: int, detour: float) -> float:
        problem, slot = self.problem, self.problem.slot(request, server)
        machine, wanted = problem.servers[server], problem.requests[request]
        more = self._size(request, slot) - self.cores.get(slot, 0)
        per_core = machine.max_power / machine.cores
        cost = more * per_core + _BROKEN * max(0, self._granted[server] + more - machine.cores)
        if not self._granted[server]:
            cost += per_core
        if slot not in self.cores:
            cost += per_core + 3 * _BROKEN * (self._instances[wanted.vnf] >= problem.licences[wanted.vnf])
        deadline = problem.chains[wanted.chain].deadline
        if detour > deadline:
            cost += _BROKEN * min(detour / deadline, 100.0)
        for end in self._neighbours(wanted.flows):
            cost += per_core * min(problem.network.quickest_to[end].delay[server] / deadline, 1e3 * _BROKEN)
        return cost

    def _neighbours(self, flows: Sequence[int]) -> list[int]:
        ends = (end for f in flows for end in (self.problem.flows[f].source, self.problem.flows[f].target))
        return [self.places[end] for end in ends if self.places[end] >= 0]

    def place(self, request: int, server: int) -> None:
        slot = self.problem.slot(request, server)
        cores = self._size(request, slot)
        self._instances[self.problem.requests[request].vnf] += slot not in self.cores
        self._granted[server] += cores - self.cores.get(slot, 0)
        self.cores[slot] = cores
        self._masks[slot] = self._masks.get(slot, 0) | 1 << request
        self.places[request] = server
