"""Equipment as the control loop sees it: what has failed, what is reachable, and old and new together."""

import itertools
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise

from headroom.orchestrator.model.chain import Chain
from headroom.orchestrator.model.plan import Path, Placement
from headroom.orchestrator.model.scenario import Scenario


@dataclass(frozen=True)
class Faults:
    nodes: frozenset[str] = frozenset()
    links: frozenset[frozenset[str]] = frozenset()

    def __bool__(self) -> bool:
        return bool(self.nodes or self.links)

    def __sub__(self, other: "Faults") -> "Faults":
        return Faults(self.nodes - other.nodes, self.links - other.links)

    def __or__(self, other: "Faults") -> "Faults":
        return Faults(self.nodes | other.nodes, self.links | other.links)

    def __str__(self) -> str:
        apart = (link for link in self.links if link.isdisjoint(self.nodes))
        links = ("the link between {} and {}".format(*sorted(link)) for link in apart)
        return ", ".join([*sorted(self.nodes), *sorted(links)])

    def cuts(self, placement: Placement) -> bool:
        if not self or self._touched.isdisjoint(itertools.chain.from_iterable(placement.paths)):
            return False
        return any(
            not self.nodes.isdisjoint(path) or any(frozenset(arc) in self.links for arc in pairwise(path))
            for path in placement.paths
        )

    @cached_property
    def _touched(self) -> frozenset[str]:
        return self.nodes.union(*self.links)

    def applied_to(self, scenario: Scenario) -> Scenario:
        return scenario.without(self.nodes, self.links) if self else scenario


class Adjacency:
    """Paths of fewest links. Only switches relay, and of equal paths the one by earlier nodes is taken."""

    def __init__(self, scenario: Scenario) -> None:
        self._rank = {name: rank for rank, name in enumerate((*scenario.servers, *scenario.switches))}
        self._relays = scenario.switches.keys()
        self._neighbours: defaultdict[str, list[str]] = defaultdict(list)
        for link in scenario.links:
            one, other = link.ends
            self._neighbours[one].append(other)
            self._neighbours[other].append(one)
        self._paths: dict[tuple[str, str], Path | None] = {}
        self._regions: dict[str, frozenset[str]] = {}

    def paths_from(self, start: str, until: str | None = None) -> dict[str, Path]:
        paths: dict[str, Path] = {start: (start,)}
        level = [start]
        while level and until not in paths:
            further = []
            for node in level:
                for after in self._neighbours.get(node, ()):
                    if after not in paths:
                        paths[after] = (*paths[node], after)
                        further.append(after)
            level = sorted((node for node in further if node in self._relays), key=self._rank.__getitem__)
        return paths

    def path(self, start: str, end: str) -> Path | None:
        if (start, end) not in self._paths:
            self._paths[start, end] = self.paths_from(start, until=end).get(end)
        return self._paths[start, end]

    def reached(self, starts: Iterable[str]) -> frozenset[str]:
        """The nodes to which there is a path from any of these."""
        nodes = set()
        for start in starts:
            nodes.add(start)
            nodes.update(self._neighbours.get(start, ()))
        regions = {self._region(relay) for relay in nodes & self._relays}
        return frozenset(nodes.union(*regions))

    def joins(self, one: str, other: str) -> bool:
        if one in self._relays:
            return other in self._region(one)
        return other in self.reached([one])

    def _region(self, relay: str) -> frozenset[str]:
        """All that a switch reaches, which is the same for every switch in it."""
        if relay not in self._regions:
            nodes = frozenset(self.paths_from(relay))
            self._regions |= dict.fromkeys(nodes & self._relays, nodes)
        return self._regions[relay]


def shortest_paths(scenario: Scenario, start: str) -> dict[str, Path]:
    """The path of fewest links to each node that can be reached. For many starts, keep an `Adjacency`."""
    return Adjacency(scenario).paths_from(start)


def propagation_delay(
    scenario: Scenario, name: str, placement: Placement, adjacency: Adjacency | None = None
) -> float:
    """Along a chain's longest service path, or along the shortest path back if that takes longer."""
    chain = scenario.chains[name].unfolded(placement.shares)
    path_back = (adjacency or Adjacency(scenario)).path(chain.egress, chain.ingress)
    longest = sum(scenario.arcs[arc].delay for arc in pairwise(path_back or ()))
    for hops in chain.service_paths:
        _, arcs = placement.queues(chain, hops)
        longest = max(longest, sum(scenario.arcs[arc].delay for arc in arcs))
    return longest


def servable(scenario: Scenario, faults: Faults) -> Scenario:
    """What is left to plan. A chain that the faults cut off is left out, so that the others get a plan."""
    if not faults:
        return scenario
    left = faults.applied_to(scenario)
    reachability = _Reachability(scenario, left)
    chains = {
        name: chain
        for name, chain in left.chains.items()
        if faults.nodes.isdisjoint((chain.ingress, chain.egress)) and reachability.connects(chain)
    }
    return replace(left, chains=chains)


class _Reachability:
    """Follows a chain hop by hop, since a server that relays nothing may still join two of its hops."""

    def __init__(self, whole: Scenario, left: Scenario) -> None:
        self._whole = whole
        self._adjacency = Adjacency(left)
        self._usable = frozenset(name for name, server in left.servers.items() if not server.drained)
        self._onward = cache(self._find_onward)

    def connects(self, chain: Chain) -> bool:
        return not self._has_lost_its_path_back(chain) and self._reaches_every_stop(chain)

    @cached_property
    def _before_faults(self) -> Adjacency:
        return Adjacency(self._whole)

    def _has_lost_its_path_back(self, chain: Chain) -> bool:
        """Without `replies`, replies bypass the VNFs."""
        if chain.replies is not None or self._adjacency.joins(chain.egress, chain.ingress):
            return False
        return self._before_faults.joins(chain.egress, chain.ingress)

    def _reaches_every_stop(self, chain: Chain) -> bool:
        places: dict[int | None, frozenset[str]] = {None: frozenset([chain.egress])}  # by a hop's target
        for index, stop in enumerate(chain.stops):
            places[index] = self._usable if stop.servers is None else self._usable.intersection(stop.servers)
        for hop in chain.hops:
            if not hop.reply:
                sources = frozenset([chain.ingress]) if hop.source is None else places[hop.source]
                places[hop.target] = self._onward(sources, places[hop.target])
        return all(places.values())

    def _find_onward(self, sources: frozenset[str], targets: frozenset[str]) -> frozenset[str]:
        reached = self._adjacency.reached(sources)
        # The same object again, or else each later look in the cache would compare whole sets.
        return targets if targets <= reached else targets & reached


def merged(old: Scenario, new: Scenario) -> Scenario:
    """Everything in either, for the time between them. Where both set a limit, the wider holds."""
    if old is new:
        return new
    if (old.vnfs, old.servers, old.switches, old.links) == (new.vnfs, new.servers, new.switches, new.links):
        return replace(new, chains={**old.chains, **new.chains})
    vnfs = {**old.vnfs, **new.vnfs}
    servers = {**old.servers, **new.servers}
    for name in old.vnfs.keys() & new.vnfs.keys():
        before = old.vnfs[name].licences
        after = new.vnfs[name].licences
        vnfs[name] = replace(
            vnfs[name], licences=None if before is None or after is None else max(before, after)
        )
    for name in old.servers.keys() & new.servers.keys():
        had = old.servers[name]
        has = servers[name]
        memory = None if had.memory is None or has.memory is None else max(had.memory, has.memory)
        servers[name] = replace(has, cores=max(had.cores, has.cores), memory=memory)
    links = {frozenset(link.ends): link for link in (*old.links, *new.links)}
    return replace(
        new,
        vnfs=vnfs,
        servers={name: server for name, server in servers.items() if name not in new.switches},
        switches={
            name: each for name, each in {**old.switches, **new.switches}.items() if name not in new.servers
        },
        links=tuple(links.values()),
        chains={**old.chains, **new.chains},
    )
