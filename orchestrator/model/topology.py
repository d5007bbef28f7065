"""Equipment as the control loop sees it: what has failed, what is reachable, and old and new together."""

from dataclasses import dataclass, replace
from itertools import pairwise

from orchestrator.model.chain import Chain
from orchestrator.model.network import Network
from orchestrator.model.plan import Path, Placement
from orchestrator.model.scenario import Scenario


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
        return any(
            not self.nodes.isdisjoint(path) or any(frozenset(arc) in self.links for arc in pairwise(path))
            for path in placement.paths
        )

    def applied_to(self, scenario: Scenario) -> Scenario:
        return scenario.without(self.nodes, self.links) if self else scenario


def shortest_paths(scenario: Scenario, start: str) -> dict[str, Path]:
    """The path of fewest links to each node that can be reached. Only switches relay."""
    network = Network(scenario)
    return network.paths_from(network.index[start]) if start in network.index else {start: (start,)}


def propagation_delay(scenario: Scenario, name: str, placement: Placement) -> float:
    """Along a chain's longest way, or along the shortest path back if that takes longer."""
    chain = scenario.chains[name].unfolded(placement.shares)
    ways = [placement.queues(chain, way)[1] for way in chain.ways]
    if any(link.delay for link in scenario.links):
        ways.append(list(pairwise(shortest_paths(scenario, chain.egress).get(chain.ingress, ()))))
    return max(sum(scenario.arcs[arc].delay for arc in way) for way in ways)


def servable(scenario: Scenario, faults: Faults) -> Scenario:
    """What is left to plan. A chain that the faults cut off is left out, so that the others get a plan."""
    if not faults:
        return scenario
    left = faults.applied_to(scenario)

    def connected(chain: Chain) -> bool:
        reached = shortest_paths(left, chain.ingress)
        return (
            faults.nodes.isdisjoint((chain.ingress, chain.egress))
            and chain.egress in reached
            and all(any(server in reached for server in left.allowed_servers(stop)) for stop in chain.stops)
        )

    return replace(left, chains={name: chain for name, chain in left.chains.items() if connected(chain)})


def merged(old: Scenario, new: Scenario) -> Scenario:
    """Everything in either, for the time between them. Where both set a limit, the wider holds."""
    vnfs, servers = {**old.vnfs, **new.vnfs}, {**old.servers, **new.servers}
    for name in old.vnfs.keys() & new.vnfs.keys():
        before, after = old.vnfs[name].licences, new.vnfs[name].licences
        vnfs[name] = replace(
            vnfs[name], licences=None if before is None or after is None else max(before, after)
        )
    for name in old.servers.keys() & new.servers.keys():
        servers[name] = replace(servers[name], cores=max(old.servers[name].cores, servers[name].cores))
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
