"""The ways to serve requests. Every instance of a real plan costs at least what one of these does."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

from orchestrator.planners.algorithms.bound.kinds import Kind
from orchestrator.planners.budget import Budget
from orchestrator.planners.problem.lower_bounds import SLACK, LowerBounds

MOST_COLUMNS = 30_000
_NEGLIGIBLE = 0.03  # of a deadline: more cores than bring a wait down to this share one column


@dataclass(frozen=True, slots=True)
class Column:
    """A whole instance, or, where there are too many to list, one request's share of some instance."""

    requests: tuple[int, ...]
    kind: int
    cores: float
    instances: float
    whole: bool
    wait: float
    on_links: dict[int, float]  # delay beyond the floor, by way
    switch_power: float  # beyond the floor


def list_columns(lower_bounds: LowerBounds, kinds: Sequence[Kind], budget: Budget) -> list[Column]:
    problem, lister = lower_bounds.problem, _Lister(lower_bounds, kinds)
    found: list[Column] = []
    vnfs = sorted(range(len(problem.vnfs)), key=lambda vnf: len(problem.of_vnf[vnf]))
    levels = max(2, min(16, MOST_COLUMNS // max(1, len(problem.requests) * len(kinds))))
    for done, vnf in enumerate(vnfs):
        room = (MOST_COLUMNS - len(found)) // min(2, len(vnfs) - done)
        listed: list[Column] = []
        masks = lister.groups(vnf, room // 3)
        for mask in masks or ():
            budget.charge(0)
            listed += lister.instances(vnf, mask)
            if len(listed) > room:
                break
        if masks is None or len(listed) > room:
            listed = [column for request in problem.of_vnf[vnf] for column in lister.shares(request, levels)]
        found += listed
    return found


class _Lister:
    def __init__(self, lower_bounds: LowerBounds, kinds: Sequence[Kind]) -> None:
        self.lower_bounds, self.problem, self.kinds = lower_bounds, lower_bounds.problem, kinds
        efficiencies = [self.problem.scenario.vnfs[vnf].efficiency for vnf in self.problem.vnfs]
        self._per_core = [[efficiency * kind.core_rate for kind in kinds] for efficiency in efficiencies]
        self._apart = cache(lower_bounds.apart)
        self._crossing_cost = cache(self._price_crossing)
        self._fewest_alone = [
            [self._fewest(request.vnf, 1 << number, kind) for kind in range(len(kinds))]
            for number, request in enumerate(self.problem.requests)
        ]

    def _fewest(self, vnf: int, mask: int, kind: int) -> float:
        """Infinite if these requests cannot share an instance on this kind."""
        needed = self.lower_bounds.least_capacity(mask) / self._per_core[vnf][kind]
        allowed = self.kinds[kind].requests.issuperset(self.problem.groups[mask].requests)
        return int(needed) + 1 if allowed and needed < self.kinds[kind].cores else math.inf

    def groups(self, vnf: int, most: int) -> list[int] | None:
        """Every set of this VNF's requests that fits some server, or None if there are more than `most`."""
        masks = [0]
        for request in self.problem.of_vnf[vnf]:
            grown = (mask | 1 << request for mask in masks)
            masks += [
                m for m in grown if any(self._fewest(vnf, m, k) < math.inf for k in range(len(self.kinds)))
            ]
            if len(masks) > most:
                return None
        return masks[1:]

    def instances(self, vnf: int, mask: int) -> Iterator[Column]:
        """Each stands for a range of sizes, at the cost of the smallest and the delay of the largest."""
        problem, group = self.problem, self.problem.groups[mask]
        tightest = min(problem.ways[way].deadline for way in group.ways)
        for number, kind in enumerate(self.kinds):
            per_core, cores = self._per_core[vnf][number], self._fewest(vnf, mask, number)
            while cores <= kind.cores:
                spare = cores * per_core - group.load
                top = min(kind.cores, cores + int(0.05 * spare / per_core))
                if problem.packet / spare < _NEGLIGIBLE * tightest or not (problem.hard or problem.penalty):
                    top = kind.cores
                wait = problem.packet / (top * per_core - group.load)
                on_links, power = self._crossing_cost(*self._crossing(mask, number, kind.cores - cores))
                if self._may_be_on_time(wait, on_links):
                    yield Column(group.requests, number, cores, 1.0, True, wait, on_links, power)
                cores = top + 1

    def _may_be_on_time(self, wait: float, on_links: dict[int, float]) -> bool:
        return all(
            wait + delay < (self.problem.ways[way].deadline * SLACK if self.problem.hard else math.inf)
            for way, delay in on_links.items()
        )

    def _crossing(self, mask: int, kind: int, free: float) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The flows that must enter the instance's server by a link, and those that must leave by one."""
        problem = self.problem
        entering, leaving = [], []
        for request in problem.groups[mask].requests:
            for number in problem.requests[request].flows:
                flow = problem.flows[number]
                other = flow.source if flow.target == request else flow.target
                if problem.is_end(other):
                    crosses = problem.open_places[other] >= len(problem.servers)
                elif problem.requests[other].vnf == problem.requests[request].vnf:
                    crosses = not mask >> other & 1
                else:
                    crosses = self._fewest_alone[other][kind] > free
                if crosses and flow.target == request:
                    entering.append(number)
                elif crosses:
                    leaving.append(number)
        return tuple(entering), tuple(leaving)

    def _price_crossing(self, *ports: tuple[int, ...]) -> tuple[dict[int, float], float]:
        """Each end of a hop between two servers answers for half of it."""
        problem, power = self.problem, 0.0
        delays: defaultdict[int, float] = defaultdict(float)
        for flows in ports:
            for number, delay in zip(flows, self.lower_bounds.crowding(flows), strict=True):
                flow = problem.flows[number]
                inner = not (problem.is_end(flow.source) or problem.is_end(flow.target))
                if inner and not self.lower_bounds.of_flow[number][0]:
                    delay += self._apart(number)[0] / 2
                    power += self._apart(number)[1] / 2
                for way in flow.ways:
                    delays[way] += delay
        return delays, power

    def shares(self, request: int, levels: int) -> Iterator[Column]:
        """An instance's cores are dealt out by rate. A share is least when the instance fills a server."""
        problem, lower_bounds, group = self.problem, self.lower_bounds, self.problem.groups[1 << request]
        wanted = problem.requests[request]
        rate = sum(lower_bounds.sure_rate[flow] for flow in wanted.entering)
        pace = problem.packet / min(problem.ways[way].deadline for way in wanted.ways)
        least = lower_bounds.least_capacity(1 << request) - group.load
        steps = [pace * 0.5 * 60 ** (level / (levels - 1)) for level in range(levels)]
        for number, kind in enumerate(self.kinds):
            if self._fewest_alone[request][number] == math.inf:
                continue
            per_core = self._per_core[wanted.vnf][number]
            most = kind.cores * per_core - group.load
            spares = [least, *(spare for spare in steps if least < spare < most), most]
            for low, high in pairwise(spares):
                part = rate / (most - low + rate)
                yield Column(
                    (request,), number, part * kind.cores, part, False, problem.packet / high, {}, 0.0
                )
