"""A service chain, and the graph of stops and hops that it unfolds into."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from controller.headers import HeaderMatch as HeaderMatch
from orchestrator.model.units import BitsPerSecond, Seconds


@dataclass(frozen=True)
class Stop:
    """One VNF of a chain: the paper's request."""

    vnf: str
    servers: tuple[str, ...] | None = None
    output_ratio: float = 1.0


@dataclass(frozen=True)
class Branch:
    share: float
    stops: tuple[Stop, ...]
    match: HeaderMatch | None = None  # None takes what no other branch matched


@dataclass(frozen=True)
class Split:
    """Branches that part here and join at the next stop, or at the egress."""

    branches: tuple[Branch, ...]


@dataclass(frozen=True)
class Hop:
    """The stretch between two stops, given by index. None is the chain's own end."""

    source: int | None
    target: int | None
    factor: float  # the hop carries this multiple of the chain's rate and deviation
    match: HeaderMatch | None = None  # picks this hop among those that leave its source
    reply: bool = False


@dataclass(frozen=True)
class Chain:
    name: str
    ingress: str
    egress: str
    steps: tuple[Stop | Split, ...]
    rate: BitsPerSecond
    deviation: BitsPerSecond
    deadline: Seconds
    replies: float | None = None  # replies return through the same instances, at this multiple of the rate
    percentile: float | None = None  # the share of packets that the deadline bounds; None bounds the mean

    @cached_property
    def stops(self) -> tuple[Stop, ...]:
        """Every VNF in the order written, which is the order of a plan's `servers`."""
        return tuple(stop for step in self.steps for branch in _branches(step) for stop in branch.stops)

    @cached_property
    def hops(self) -> tuple[Hop, ...]:
        """Every hop in the order of a plan's `paths`: forward hops, then their replies in the same order."""
        forwards = _unfold(self.steps)
        hops = tuple(forward.hop for forward in forwards)
        if self.replies is None:
            return hops
        return hops + tuple(
            Hop(
                forward.hop.target,
                forward.hop.source,
                forward.share * self.replies,
                forward.reply_match,
                reply=True,
            )
            for forward in forwards
        )

    @cached_property
    def ways(self) -> tuple[tuple[int, ...], ...]:
        """Each sequence of hops that a packet can take. The deadline applies to the slowest."""

        def onward(stop: int | None, reply: bool) -> list[tuple[int, ...]]:
            return [
                (index, *rest)
                for index, hop in enumerate(self.hops)
                if hop.source == stop and hop.reply == reply
                for rest in ([()] if hop.target is None else onward(hop.target, reply))
            ]

        return tuple(onward(None, reply=False) + onward(None, reply=True))

    def ends(self, hop: Hop, servers: Sequence[str]) -> tuple[str, str]:
        """The nodes that a hop joins, given the server of each stop."""
        first, last = (self.egress, self.ingress) if hop.reply else (self.ingress, self.egress)
        return (
            first if hop.source is None else servers[hop.source],
            last if hop.target is None else servers[hop.target],
        )

    def restricted(self, servers: Sequence[tuple[str, ...] | None]) -> "Chain":
        """The same chain with other allowed servers for each stop."""
        return self.with_stops(
            [replace(stop, servers=each) for stop, each in zip(self.stops, servers, strict=True)]
        )

    def with_stops(self, stops: Sequence[Stop]) -> "Chain":
        """The same chain with these in place of its `stops`."""
        left = iter(stops)

        def refilled(branch: Branch) -> Branch:
            return replace(branch, stops=tuple(next(left) for _ in branch.stops))

        steps = tuple(
            next(left) if isinstance(step, Stop) else Split(tuple(map(refilled, step.branches)))
            for step in self.steps
        )
        return replace(self, steps=steps)


@dataclass(frozen=True)
class _ForwardHop:
    """A forward hop, with what its reply needs to know."""

    hop: Hop
    share: float = 1.0
    reply_match: HeaderMatch | None = None

    def ending_at(self, stop: int) -> "_ForwardHop":
        return replace(self, hop=replace(self.hop, target=stop))


def _branches(step: Stop | Split) -> tuple[Branch, ...]:
    return step.branches if isinstance(step, Split) else (Branch(1.0, (step,)),)


def _unfold(steps: Sequence[Stop | Split]) -> list[_ForwardHop]:
    closed: list[_ForwardHop] = []
    open_hops = [_ForwardHop(Hop(None, None, 1.0))]
    index = 0
    for step in steps:
        if isinstance(step, Stop):
            closed += [forward.ending_at(index) for forward in open_hops]
            open_hops = [
                _ForwardHop(
                    Hop(index, None, sum(forward.hop.factor for forward in open_hops) * step.output_ratio)
                )
            ]
            index += 1
            continue
        (trunk,) = open_hops  # the reader puts a stop between any two splits
        open_hops = []
        for branch in step.branches:
            forward = _ForwardHop(
                Hop(trunk.hop.source, None, trunk.hop.factor * branch.share, branch.match), branch.share
            )
            for stop in branch.stops:
                closed.append(forward.ending_at(index))
                forward = _ForwardHop(Hop(index, None, forward.hop.factor * stop.output_ratio), branch.share)
                index += 1
            open_hops.append(replace(forward, reply_match=branch.match.mirrored() if branch.match else None))
    return closed + open_hops
