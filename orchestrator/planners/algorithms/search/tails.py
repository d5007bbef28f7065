"""What a percentile adds to a way's mean delay, quickly enough for the search.

The exact quantile costs as much as ten moves. So a move is priced by a norm of the way's sojourns, and the
weight of that norm is fitted to the exact quantile again whenever the search asks.
"""

from collections.abc import Mapping, Sequence

from orchestrator.model.quantile import TAIL_NORM, exponential_quantile, quantile
from orchestrator.planners.algorithms.search.link_loads import LinkLoads
from orchestrator.planners.problem import Problem

Shift = dict[int, float]  # a change of delay, by way


class Tails:
    def __init__(self, problem: Problem, links: LinkLoads, waits: Sequence[float]) -> None:
        """`waits` is the candidate's own list, by slot, and is read as it changes."""
        self._ways, self._links, self._waits = problem.ways, links, waits
        self._first_slot = [problem.slot(request, 0) for request in range(len(problem.requests))]
        self._weight = {
            number: exponential_quantile(way.percentile) - 1
            for number, way in enumerate(problem.ways)
            if way.percentile
        }
        self._tail = dict.fromkeys(self._weight, 0.0)
        self._on_links = dict.fromkeys(self._weight, 0.0)  # their part of the norm
        self._stale: set[int] = set()

    def rise(
        self, way: int, places: Sequence[int], waits: Mapping[int, float], rerouted: bool = False
    ) -> float:
        """How the tail changes with these places and waits, and if `rerouted`, with the routes on trial."""
        if way not in self._weight:
            return 0.0
        total = self._links_part(way) if rerouted else self._on_links[way]
        for request in self._ways[way].requests:
            slot = self._first_slot[request] + places[request]
            total += (waits[slot] if slot in waits else self._waits[slot]) ** TAIL_NORM
        tail: float = self._weight[way] * total ** (1 / TAIL_NORM)
        return tail - self._tail[way]

    def keep(self, shift: Shift, places: Sequence[int]) -> None:
        """Take in a change that the candidate has kept, and add the tails' part to its `shift`."""
        for way in shift.keys() & self._weight.keys():
            self._on_links[way] = self._links_part(way)
            rise = self.rise(way, places, {})
            self._tail[way] += rise
            shift[way] += rise
            self._stale.add(way)

    def corrections(self, places: Sequence[int]) -> Shift:
        """Make every tail exact."""
        shift = {}
        for number in self._stale:
            way = self._ways[number]
            waits = [self._waits[self._first_slot[request] + places[request]] for request in way.requests]
            if waits := waits + self._links.sojourns(way.flows):
                tail = quantile(waits, way.percentile or 0.0) - sum(waits)
                self._weight[number] = tail / sum([each**TAIL_NORM for each in waits]) ** (1 / TAIL_NORM)
                shift[number], self._tail[number] = tail - self._tail[number], tail
        self._stale.clear()
        return shift

    def _links_part(self, way: int) -> float:
        part: float = sum([each**TAIL_NORM for each in self._links.sojourns(self._ways[way].flows)])
        return part
