"""Sends captures, and made-up packets for the chains that have none, through a plan at its worst rates."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import networkx
import numpy as np

from headroom.orchestrator.model.configuration import Configuration
from headroom.orchestrator.model.errors import InputError
from headroom.orchestrator.model.packets import Packets
from headroom.orchestrator.model.trace import Floats
from headroom.orchestrator.model.units import BitsPerSecond, Seconds
from headroom.testbed.lab.verification.corners import worst_corners
from headroom.testbed.packet_simulation.network import PathTraffic, exit_times
from headroom.testbed.packet_simulation.paths import Path, paths_of
from headroom.testbed.packet_simulation.sources import repeated, stated_traffic

MAX_CHAINS = 100  # that meet a captured chain, directly or through others
MAX_PACKETS = 10_000_000  # of all chains together, at one set of rates
_FEW_CORNERS = 10  # with more, only the captured chains are tried at their worst
_FEWEST_ON_A_PATH = 30  # packets. The delay of fewer is chance.


@dataclass(frozen=True)
class Simulated:
    """A chain's packets on its slowest service path."""

    delay: Seconds  # the mean, or at the chain's percentile
    mean: Seconds
    packets: int  # on all its paths
    rate: BitsPerSecond
    captured: bool


@dataclass(frozen=True)
class _Source:
    """One direction of a chain."""

    chain: str
    rate: BitsPerSecond
    paths: list[Path]


def simulate(running: Configuration, captures: Mapping[str, Packets], seed: int = 0) -> dict[str, Simulated]:
    """For the captured chains and those that they meet, each at its worst rates in the envelope."""
    paths = {name: paths_of(running, name) for name in running.scenario.chains}
    involved = _involved(paths, captures)
    if len(involved) > MAX_CHAINS:
        raise InputError(
            f"The captured chains share queues with {len(involved):,} chains, and a simulation takes at most "
            f"{MAX_CHAINS}."
        )
    plan = replace(running.plan, chains={name: running.plan.chains[name] for name in involved}, rejected={})
    part = Configuration(running.scenario.only(involved), plan)
    corners = worst_corners(part)
    if len(corners) > _FEW_CORNERS:
        corners = [corner for corner in corners if not captures.keys().isdisjoint(corner.chains)]
    results: dict[str, Simulated] = {}
    for corner in corners:
        found = simulate_at(part, corner.rates, captures, seed)
        results |= {name: found[name] for name in corner.chains if name in found}
    return {name: results[name] for name in involved if name in results}


def simulate_at(
    running: Configuration, rates: Mapping[str, BitsPerSecond], captures: Mapping[str, Packets], seed: int = 0
) -> dict[str, Simulated]:
    """For as long as the longest capture lasts at its chain's rate. Shorter ones repeat."""
    random = np.random.default_rng(seed)
    sources = list(_sources(running, rates))
    lengths = [each.sizes.sum() / rates[name] for name, each in captures.items() if rates[name] > 0]
    seconds = float(max(lengths, default=0.0))
    _refuse_if_too_many(running, sources, captures, seconds)
    flows: dict[str, list[PathTraffic]] = {}
    entered: dict[PathTraffic, Floats] = {}
    for source in sources if seconds else ():
        if source.chain in captures:
            # Two chains may have the same capture, and must not send its bursts at the same moments.
            is_first = not any(name in captures for name in flows)
            start = 0.0 if is_first else random.random()
            packets = repeated(captures[source.chain], source.rate, seconds, start)
        else:
            packets = stated_traffic(running.scenario, source.chain, source.rate, seconds, random)
        taken = random.choice(len(source.paths), len(packets), p=[path.share for path in source.paths])
        for number, path in enumerate(source.paths):
            times = packets.times[taken == number]
            flow = PathTraffic(times + path.delay_before, packets.sizes[taken == number], path.visits)
            flows.setdefault(source.chain, []).append(flow)
            entered[flow] = times
    left = dict(zip(entered, exit_times(list(entered)), strict=True))
    results = {}
    for name, own in flows.items():
        delays = [left[flow] - entered[flow] for flow in own if len(flow.times)]
        if delays:
            percentile = running.scenario.chains[name].percentile
            results[name] = _slowest(delays, percentile, rates[name], name in captures)
    return results


def _involved(paths: Mapping[str, list[Path]], captures: Mapping[str, Packets]) -> list[str]:
    graph = networkx.Graph()
    graph.add_nodes_from(paths)
    for name, own in paths.items():
        graph.add_edges_from((name, visit.queue) for path in own for visit in path.visits)
    reached = set().union(*(networkx.node_connected_component(graph, name) for name in captures))
    return [name for name in paths if name in reached]


def _sources(running: Configuration, rates: Mapping[str, BitsPerSecond]) -> Iterator[_Source]:
    for name, chain in running.scenario.chains.items():
        paths = paths_of(running, name)
        for reply, rate in ((False, rates[name]), (True, rates[name] * (chain.replies or 0.0))):
            if rate > 0:
                yield _Source(name, rate, [path for path in paths if path.reply == reply])


def _refuse_if_too_many(
    running: Configuration, sources: list[_Source], captures: Mapping[str, Packets], seconds: Seconds
) -> None:
    packets = 0.0
    for source in sources:
        capture = captures.get(source.chain)
        size = running.scenario.packet_bits_of(source.chain) if capture is None else capture.mean_size
        packets += source.rate * seconds / size
    if packets > MAX_PACKETS:
        percent = math.floor(100 * MAX_PACKETS / packets)
        raise InputError(
            f"While the longest capture lasts, the chains send {packets:,.0f} packets, and a simulation "
            f"takes at most {MAX_PACKETS:,}. Cut that capture to {percent}% of its length."
        )


def _slowest(
    delays: list[Floats], percentile: float | None, rate: BitsPerSecond, captured: bool
) -> Simulated:
    def judged(each: Floats) -> float:
        return float(each.mean() if percentile is None else np.quantile(each, percentile))

    telling = [each for each in delays if len(each) >= _FEWEST_ON_A_PATH] or [np.concatenate(delays)]
    slowest = max(telling, key=judged)
    return Simulated(judged(slowest), float(slowest.mean()), sum(map(len, delays)), rate, captured)
