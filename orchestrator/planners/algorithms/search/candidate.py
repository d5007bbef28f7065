"""A plan under search. It may break limits, at a price, and it prices a change without starting afresh."""

import math
from collections.abc import Iterable, Sequence

from orchestrator.planners.algorithms.search.link_loads import LinkLoads
from orchestrator.planners.algorithms.search.tails import Tails
from orchestrator.planners.problem import Problem, Solution
from orchestrator.planners.problem.migration import MigrationCost

Moves = Sequence[tuple[int, int]]  # request, server

# Prices of broken limits, in cores' worth of power at a strictness of 1.
_LATE_BY_A_DEADLINE = 4.0
_EXTRA_CORE = 1.0
_EXTRA_LICENCE = 6.0
_OVERLOAD = 10.0


class Candidate:
    def __init__(self, problem: Problem, migration: MigrationCost, places: Sequence[int]) -> None:
        """An empty candidate that is about to take these places: follow with `fill`."""
        self.problem, self.migration, self.links = problem, migration, LinkLoads(problem, migration)
        self.places = list(places)
        slots, self.width = len(problem.core_capacity), len(problem.servers)
        self.masks, self.cores, self.waits = [0] * slots, [0] * slots, [0.0] * slots
        self.granted, self.instances = [0] * self.width, [0] * len(problem.vnfs)
        self.first_slot = [request.vnf * self.width for request in problem.requests]
        self._deadlines = [problem.chains[way.chain].deadline for way in problem.ways]
        self.overrun = [-deadline for deadline in self._deadlines]  # delay less deadline
        by_percentile = any(way.percentile for way in problem.ways)
        self._tails = Tails(problem, self.links, self.waits) if by_percentile else None
        self.late = 0  # ways
        self.server_power = self.change_cost = 0.0
        self.extra_cores = self.extra_licences = 0
        self._limit = [server.cores for server in problem.servers]
        self._idle = [server.idle_power for server in problem.servers]
        self._slope = [server.core_power for server in problem.servers]
        full = [server.max_power / server.cores for server in problem.servers]
        self.core_worth = max(sum(full) / len(full) if full else 0.0, 1e-3)
        self.set_strictness(1.0, 1.0)

    def set_strictness(self, on_delay: float, on_limits: float) -> None:
        problem = self.problem
        self._limit_price = self.core_worth * on_limits
        late = self.core_worth * on_delay * _LATE_BY_A_DEADLINE
        self._late_price = [late / each if problem.hard else problem.penalty for each in self._deadlines]

    @property
    def within_limits(self) -> bool:
        return not (self.extra_cores or self.extra_licences or self.links.overload)

    @property
    def on_time(self) -> bool:
        return not (self.late and self.problem.hard)

    def cost(self) -> float:
        """The objective, plus the price of leaving the running plan. Infinite while a limit is broken."""
        if not (self.within_limits and self.on_time):
            return math.inf
        cost = self.server_power + self.links.power + self.change_cost + self.links.change_cost
        if self.late:
            overrun = self.overrun
            lateness = sum([max(0.0, *overrun[ways.start : ways.stop]) for ways in self.problem.ways_of])
            cost += self.problem.penalty * lateness
        return cost

    def exact_cost(self) -> float:
        """The same, once every percentile that a move has only estimated is exact."""
        if self._tails:
            self._delay_by(self._tails.corrections(self.places))
        return self.cost()

    def solution(self) -> Solution:
        slots = (first + server for first, server in zip(self.first_slot, self.places, strict=False))
        routes = [route for _, _, route in self.links.routings]
        return Solution(list(self.places), {slot: self.cores[slot] for slot in slots}, routes)

    def fill(self, solution: Solution | None = None, cores: dict[int, int] | None = None) -> "Candidate":
        """Take a solution's routes and cores; or else route quickly, and size what `cores` leaves out."""
        shift: dict[int, float] = {}
        if solution is None:
            self.links.reroute(range(len(self.problem.flows)), self.places)
        else:
            self.links.adopt(self.places, solution.routes)
        self.links.effect(shift)
        self.links.keep()
        masks: dict[int, int] = {}
        for request, first in enumerate(self.first_slot):
            slot = first + self.places[request]
            masks[slot] = masks.get(slot, 0) | 1 << request
        sizes, grants = self._least_sizes(masks)
        for slot, wanted in (solution.cores if solution else cores or {}).items():
            if 0 < sizes.get(slot, 0) < wanted:
                grants[slot % self.width] += wanted - sizes[slot]
                sizes[slot] = wanted
        self._keep(masks, sizes, grants, self._waits(masks, sizes, shift), shift)
        return self

    def try_moves(self, moves: Moves, allowance: float, resize: Iterable[int] = ()) -> bool:
        """Move requests and size their instances anew, if that costs less than the allowance.

        Most moves are bad, so the tests go from cheap to dear: power, then estimated delay, then routing.
        """
        places, old_masks = self.places, self.masks
        masks = {slot: old_masks[slot] for slot in resize} if resize else {}
        for request, server in moves:
            first, bit = self.first_slot[request], 1 << request
            old, new = first + places[request], first + server
            masks[old] = masks.get(old, old_masks[old]) ^ bit
            masks[new] = masks.get(new, old_masks[new]) ^ bit
        sizes, grants = self._least_sizes(masks)
        cost = self._hosting_cost(sizes, grants)
        hope = self.core_worth * (2.0 if self.late else 0.1) + self.links.change_cost
        if self.links.overload:
            hope = math.inf
        if cost - hope > allowance:
            return False

        shift: dict[int, float] = {}
        waits = self._waits(masks, sizes, shift)
        after = places.copy()
        for request, server in moves:
            after[request] = server
        guess = shift.copy()
        flows, routing_cost = self._estimate_routing(moves, after, guess)
        if routing_cost == math.inf:
            return False
        cost += self._grow(masks, sizes, grants, waits, guess, shift, after)
        lateness = self._lateness_cost(guess, after, waits)
        if cost + routing_cost + lateness > allowance and not self.links.overload:
            return False

        if flows:
            self.links.reroute(flows, after)
            if not self._settle_routes(cost, shift, allowance, after, waits):
                return False
        elif cost + self._lateness_cost(shift, after, waits) > allowance:
            return False
        self.places = after
        self._keep(masks, sizes, grants, waits, shift)
        return True

    def try_routes(self, flows: Sequence[int], allowance: float, thrift: float | None) -> bool:
        shift: dict[int, float] = {}
        self.links.reroute(flows, self.places, thrift)
        if kept := self._settle_routes(0.0, shift, allowance, self.places, {}):
            self._keep({}, {}, {}, {}, shift)
        return kept

    def _settle_routes(
        self,
        cost: float,
        shift: dict[int, float],
        allowance: float,
        after: Sequence[int],
        waits: dict[int, float],
    ) -> bool:
        power, overload, change = self.links.effect(shift)
        cost += power + change + overload * _OVERLOAD * self._limit_price
        cost += self._lateness_cost(shift, after, waits, rerouted=True)
        if cost > allowance:
            self.links.undo()
            return False
        self.links.keep()
        return True

    def _least_sizes(self, masks: dict[int, int]) -> tuple[dict[int, int], dict[int, int]]:
        """The fewest cores for each of these slots, and what their servers then grant in all."""
        groups, capacity = self.problem.groups, self.problem.core_capacity
        sizes: dict[int, int] = {}
        grants: dict[int, int] = {}
        for slot, mask in masks.items():
            cores = 0
            if mask:
                group = groups[mask]
                cores = int((group.load + group.least_spare) / capacity[slot]) + 1
            sizes[slot] = cores
            server = slot % self.width
            grants[server] = grants.get(server, self.granted[server]) + cores - self.cores[slot]
        return sizes, grants

    def _hosting_cost(self, sizes: dict[int, int], grants: dict[int, int]) -> float:
        cost = 0.0
        for server, cores in grants.items():
            before = self.granted[server]
            if cores != before:
                cost += (cores - before) * self._slope[server]
                if not (cores and before):
                    cost += self._idle[server] if cores else -self._idle[server]
                limit = self._limit[server]
                if cores > limit or before > limit:
                    cost += (max(cores, limit) - max(before, limit)) * _EXTRA_CORE * self._limit_price
        counts: dict[int, int] = {}
        for slot, cores in sizes.items():
            before = self.cores[slot]
            if (not cores) != (not before):
                vnf = slot // self.width
                counts[vnf] = counts.get(vnf, self.instances[vnf]) + (1 if cores else -1)
            if self.migration.holds:
                cost += self.migration.sizing_cost(slot, cores) - self.migration.sizing_cost(slot, before)
        for vnf, count in counts.items():
            held = self.problem.licences[vnf]
            cost += (max(count, held) - max(self.instances[vnf], held)) * _EXTRA_LICENCE * self._limit_price
        return cost

    def _waits(
        self, masks: dict[int, int], sizes: dict[int, int], shift: dict[int, float]
    ) -> dict[int, float]:
        """Each slot's new delay. What that adds to each way goes into `shift`."""
        problem, waits = self.problem, {}
        for slot, mask in masks.items():
            if before := self.masks[slot]:
                wait = self.waits[slot]
                for way in problem.groups[before].ways:
                    shift[way] = shift.get(way, 0.0) - wait
            wait = 0.0
            if mask:
                group = problem.groups[mask]
                wait = problem.packet / (sizes[slot] * problem.core_capacity[slot] - group.load)
                for way in group.ways:
                    shift[way] = shift.get(way, 0.0) + wait
            waits[slot] = wait
        return waits

    def _estimate_routing(
        self, moves: Moves, after: Sequence[int], shift: dict[int, float]
    ) -> tuple[list[int], float]:
        """The flows whose ends move, and a guess at their cost from distances alone."""
        problem, places, quickest_to = self.problem, self.places, self.problem.network.quickest_to
        flows: list[int] = []
        cost = 0.0
        for request, _ in moves:
            for number in problem.requests[request].flows:
                if number in flows:
                    continue
                flows.append(number)
                flow = problem.flows[number]
                old, old_start = quickest_to[places[flow.target]], places[flow.source]
                new, new_start = quickest_to[after[flow.target]], after[flow.source]
                longer = new.delay[new_start] - old.delay[old_start]
                if longer:
                    if longer == math.inf:
                        return flows, math.inf
                    cost += (new.watts[new_start] - old.watts[old_start]) * flow.nominal
                    for way in flow.ways:
                        shift[way] = shift.get(way, 0.0) + longer
        return flows, cost

    def _grow(
        self,
        masks: dict[int, int],
        sizes: dict[int, int],
        grants: dict[int, int],
        waits: dict[int, float],
        guess: dict[int, float],
        shift: dict[int, float],
        after: Sequence[int],
    ) -> float:
        """Add cores to these slots, best first, while they save more lateness than they cost."""
        problem, overrun, price, spent = self.problem, self.overrun, self._late_price, 0.0
        tails = self._tails
        while True:
            best, best_gain, best_cost, best_saving = -1, 1e-12, 0.0, 0.0
            for slot, mask in masks.items():
                if not mask:
                    continue
                wait = waits[slot]
                saving = wait - problem.packet / (problem.packet / wait + problem.core_capacity[slot])
                gain = 0.0
                for way in problem.groups[mask].ways:
                    rise = tails.rise(way, after, waits) if tails else 0.0
                    if (late := overrun[way] + guess[way] + rise) > 0:
                        saved = saving
                        if tails:
                            saved += rise - tails.rise(way, after, {**waits, slot: wait - saving})
                        gain += price[way] * (late if late < saved else saved)
                if gain:
                    server, cores = slot % self.width, sizes[slot]
                    cost = self._slope[server]
                    if grants[server] >= self._limit[server]:
                        cost += _EXTRA_CORE * self._limit_price
                    if self.migration.holds:
                        cost += self.migration.sizing_cost(slot, cores + 1) - self.migration.sizing_cost(
                            slot, cores
                        )
                    if gain - cost > best_gain and cores < self._limit[server]:
                        best, best_gain, best_cost, best_saving = slot, gain - cost, cost, saving
            if best < 0:
                return spent
            spent += best_cost
            sizes[best] += 1
            grants[best % self.width] += 1
            waits[best] -= best_saving
            for way in problem.groups[masks[best]].ways:
                guess[way] -= best_saving
                shift[way] -= best_saving

    def _lateness_cost(
        self, shift: dict[int, float], after: Sequence[int], waits: dict[int, float], rerouted: bool = False
    ) -> float:
        cost, overrun, price, tails = 0.0, self.overrun, self._late_price, self._tails
        for way, slower in shift.items():
            if tails:
                slower += tails.rise(way, after, waits, rerouted)
            before = overrun[way]
            if before > 0:
                cost += price[way] * (slower if slower > -before else -before)
            elif slower > -before:
                cost += price[way] * (before + slower)
        return cost

    def _keep(
        self,
        masks: dict[int, int],
        sizes: dict[int, int],
        grants: dict[int, int],
        waits: dict[int, float],
        shift: dict[int, float],
    ) -> None:
        for slot, cores in sizes.items():
            before, vnf = self.cores[slot], slot // self.width
            if (not cores) != (not before):
                self.extra_licences -= max(0, self.instances[vnf] - self.problem.licences[vnf])
                self.instances[vnf] += 1 if cores else -1
                self.extra_licences += max(0, self.instances[vnf] - self.problem.licences[vnf])
            if self.migration.holds:
                self.change_cost += self.migration.sizing_cost(slot, cores) - self.migration.sizing_cost(
                    slot, before
                )
            self.masks[slot], self.cores[slot], self.waits[slot] = masks[slot], cores, waits[slot]
        for server, cores in grants.items():
            before, limit = self.granted[server], self._limit[server]
            if cores != before:
                self.server_power += (cores - before) * self._slope[server]
                self.server_power += (bool(cores) - bool(before)) * self._idle[server]
                self.extra_cores += max(cores, limit) - max(before, limit)
                self.granted[server] = cores
        if self._tails:
            self._tails.keep(shift, self.places)
        self._delay_by(shift)

    def _delay_by(self, shift: dict[int, float]) -> None:
        overrun = self.overrun
        for way, slower in shift.items():
            self.late += (overrun[way] + slower > 0) - (overrun[way] > 0)
            overrun[way] += slower
