"""The changes that the search tries, each drawn at random."""

from collections.abc import Callable
from random import Random

from orchestrator.planners.algorithms.search.candidate import Candidate, Moves

Attempt = Callable[[int, float], bool]  # a request to start from, and what the change may cost


class Neighbourhood:
    def __init__(self, candidate: Candidate, random: Random) -> None:
        self.candidate, self.problem, self.draw = candidate, candidate.problem, random.random
        self._allowed = [frozenset(request.allowed) for request in self.problem.requests]
        self._peers = [self.problem.of_vnf[request.vnf] for request in self.problem.requests]
        weights: dict[Attempt, int] = {
            self.join_peer: 22,
            self.swap_with_peer: 26,
            self.trade_with_peer: 10,
            self.move_request: 8,
            self.move_instance: 7,
            self.swap_instances: 8,
            self.swap_servers: 4,
            self.dissolve_instance: 3,
            self.resize: 5,
            self.reroute: 3,
            self.go_home: 10 * candidate.migration.holds,
        }
        self._attempts = [attempt for attempt, weight in weights.items() for _ in range(weight)]
        # Hops of chains with no VNFs can only be rerouted.
        self._bare = [
            f for f, flow in enumerate(self.problem.flows) if not self.problem.requests_of[flow.chain]
        ]

    def step(self, allowance: float) -> bool:
        draw, requests = self.draw, len(self._peers)
        pick = int(draw() * (requests + len(self._bare)))
        if pick >= requests:
            return self._reroute_flow(self._bare[pick - requests], allowance)
        return self._attempts[int(draw() * len(self._attempts))](pick, allowance)

    def join_peer(self, request: int, allowance: float) -> bool:
        return self._try([(request, self.candidate.places[self._peer(request)])], allowance)

    def swap_with_peer(self, request: int, allowance: float) -> bool:
        places, peer = self.candidate.places, self._peer(request)
        return self._try([(request, places[peer]), (peer, places[request])], allowance)

    def trade_with_peer(self, request: int, allowance: float) -> bool:
        """Two requests for one, or three that go round."""
        places, peer = self.candidate.places, self._peer(request)
        third = self._peer(request)
        if third in (request, peer):
            return False
        here, there, beyond = places[request], places[peer], places[third]
        if beyond == here:
            return self._try([(request, there), (third, there), (peer, here)], allowance)
        if beyond == there:
            return self._try([(request, there), (third, here), (peer, here)], allowance)
        return self._try([(request, there), (peer, beyond), (third, here)], allowance)

    def move_request(self, request: int, allowance: float) -> bool:
        return self._try([(request, self._server_for(request))], allowance)

    def move_instance(self, request: int, allowance: float) -> bool:
        server = self._server_for(request)
        return self._try([(each, server) for each in self._sharing(request)], allowance)

    def swap_instances(self, request: int, allowance: float) -> bool:
        places, other = self.candidate.places, int(self.draw() * len(self._peers))
        moves = [(each, places[other]) for each in self._sharing(request)]
        return self._try(moves + [(each, places[request]) for each in self._sharing(other)], allowance)

    def swap_servers(self, request: int, allowance: float) -> bool:
        here, there = self.candidate.places[request], self._server_for(request)
        moves = [(each, there) for each in self._hosted(here)]
        return self._try(moves + [(each, here) for each in self._hosted(there)], allowance)

    def dissolve_instance(self, request: int, allowance: float) -> bool:
        places = self.candidate.places
        return self._try([(each, places[self._peer(each)]) for each in self._sharing(request)], allowance)

    def resize(self, request: int, allowance: float) -> bool:
        """Size a chain's instances together, so that a core can pass from one to another."""
        candidate = self.candidate
        requests = self.problem.requests_of[self.problem.requests[request].chain]
        chosen = [each for each in requests if each == request or self.draw() < 0.5]
        slots = [candidate.first_slot[each] + candidate.places[each] for each in chosen]
        return candidate.try_moves((), allowance, slots)

    def reroute(self, request: int, allowance: float) -> bool:
        flows = self.problem.requests[request].flows
        return self._reroute_flow(flows[int(self.draw() * len(flows))], allowance)

    def go_home(self, request: int, allowance: float) -> bool:
        """Return a request, its instance or its hops to where the running plan has them."""
        homes, places = self.candidate.migration.places, self.candidate.places
        if homes[request] in (-1, places[request]):
            return self.candidate.try_routes(self.problem.requests[request].flows, allowance, None)
        strays = self._sharing(request) if self.draw() < 0.5 else (request,)
        return self._try([(each, homes[each]) for each in strays if homes[each] >= 0], allowance)

    def _reroute_flow(self, flow: int, allowance: float) -> bool:
        deadline = self.problem.chains[self.problem.flows[flow].chain].deadline
        thrift = (
            0.0 if self.draw() < 0.5 else deadline / self.candidate.core_worth * 10 ** (3 * self.draw() - 1)
        )
        return self.candidate.try_routes([flow], allowance, thrift)

    def _try(self, moves: Moves, allowance: float) -> bool:
        places = self.candidate.places
        for request, server in moves:
            if server == places[request] or server not in self._allowed[request]:
                return False
            for sibling in self.problem.requests[request].siblings:
                if dict(moves).get(sibling, places[sibling]) == server:
                    return False
        return self.candidate.try_moves(moves, allowance)

    def _peer(self, request: int) -> int:
        """Another request for the same VNF, on another server if one turns up."""
        peers, places = self._peers[request], self.candidate.places
        peer = peers[int(self.draw() * len(peers))]
        return peer if places[peer] != places[request] else peers[int(self.draw() * len(peers))]

    def _server_for(self, request: int) -> int:
        """The server of a neighbour in the chain, any server in use, or any at all."""
        draw, places, kind = self.draw, self.candidate.places, self.draw()
        if kind < 0.2:
            mates = self.problem.requests_of[self.problem.requests[request].chain]
            return places[mates[int(draw() * len(mates))]]
        if kind < 0.55:
            return places[int(draw() * len(self._peers))]
        allowed = self.problem.requests[request].allowed
        return allowed[int(draw() * len(allowed))]

    def _sharing(self, request: int) -> tuple[int, ...]:
        candidate = self.candidate
        return self.problem.groups[
            candidate.masks[candidate.first_slot[request] + candidate.places[request]]
        ].requests

    def _hosted(self, server: int) -> list[int]:
        masks = self.candidate.masks[server :: self.candidate.width]
        return [request for mask in masks if mask for request in self.problem.groups[mask].requests]
