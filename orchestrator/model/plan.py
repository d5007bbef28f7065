"""A plan: a server for each stop, a path for each hop, and cores for each instance."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal, NamedTuple

from orchestrator.model.chain import Chain
from orchestrator.model.scenario import Arc
from orchestrator.model.units import Seconds, Watts

Status = Literal["optimal", "feasible", "infeasible", "unknown"]
Path = tuple[str, ...]


class Instance(NamedTuple):
    """A VNF type on a server, shared by every chain that uses the type there."""

    vnf: str
    server: str

    def __str__(self) -> str:
        return f"{self.vnf} on {self.server}"


@dataclass(frozen=True)
class Placement:
    """One chain's part of a plan, in the order of `Chain.stops` and `Chain.hops`."""

    servers: tuple[str, ...]
    paths: tuple[Path, ...]

    def instances(self, chain: Chain) -> list[Instance]:
        """The one that serves each stop."""
        return [Instance(stop.vnf, server) for stop, server in zip(chain.stops, self.servers, strict=True)]

    def queues(self, chain: Chain, hops: Sequence[int]) -> tuple[list[Instance], list[Arc]]:
        """What a packet waits at along these hops."""
        stops = (stop for hop in hops if (stop := chain.hops[hop].target) is not None)
        return (
            [Instance(chain.stops[stop].vnf, self.servers[stop]) for stop in stops],
            [arc for hop in hops for arc in pairwise(self.paths[hop])],
        )


@dataclass(frozen=True)
class Plan:
    """Two plans are equal when they deploy the same thing, however they were found."""

    instances: Mapping[Instance, int] = field(default_factory=dict)  # cores
    chains: Mapping[str, Placement] = field(default_factory=dict)

    algorithm: str | None = field(default=None, compare=False)
    status: Status = field(default="feasible", compare=False)
    reason: str | None = field(default=None, compare=False)  # why there is no plan
    power_w: Watts | None = field(default=None, compare=False)
    objective: Watts | None = field(default=None, compare=False)
    lower_bound: Watts | None = field(default=None, compare=False)
    delays: Mapping[str, Seconds] = field(default_factory=dict, compare=False)
    seconds: Seconds | None = field(default=None, compare=False)
    repairs: int = field(default=0, compare=False)

    @property
    def found(self) -> bool:
        return self.status in ("optimal", "feasible")

    @property
    def granted(self) -> Counter[str]:
        """The cores of each server that is on."""
        granted: Counter[str] = Counter()
        for instance, cores in self.instances.items():
            granted[instance.server] += cores
        return granted
