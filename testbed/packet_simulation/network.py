"""A network of FIFO queues with unlimited buffers, and packets that follow fixed paths through it.

A queue is worked out as a whole, with arrays, once all that feeds it is known. Queues that feed each other,
as under replies, are simulated together, event by event.
"""

import heapq
from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import networkx
import numpy as np

from headroom.orchestrator.model.trace import Floats
from headroom.orchestrator.model.units import Seconds


@dataclass(frozen=True)
class Visit:
    """Service takes a packet's size times `seconds_per_bit`, and at least `least_seconds`."""

    queue: Hashable
    seconds_per_bit: float
    least_seconds: Seconds = 0.0
    delay_after: Seconds = 0.0  # on the way to the next queue

    def service(self, sizes: Floats) -> Floats:
        return np.maximum(sizes * self.seconds_per_bit, self.least_seconds)


@dataclass(frozen=True, eq=False)
class PathTraffic:
    """Packets that take the same path, in the order of their arrival at its first queue."""

    times: Floats
    sizes: Floats
    path: Sequence[Visit]


def exit_times(flows: Sequence[PathTraffic]) -> list[Floats]:
    """When each packet of each flow leaves the network."""
    graph = networkx.DiGraph()
    visitors: defaultdict[Hashable, list[int]] = defaultdict(list)
    for number, flow in enumerate(flows):
        queues = [visit.queue for visit in flow.path]
        graph.add_nodes_from(queues)
        graph.add_edges_from(pairwise(queues))
        for queue in queues:
            visitors[queue].append(number)
    progress = [_Progress(flow, flow.times) for flow in flows]
    groups = networkx.condensation(graph)
    for group in networkx.topological_sort(groups):
        members = groups.nodes[group]["members"]
        visiting = {number for queue in members for number in visitors[queue]}
        present = [progress[number] for number in sorted(visiting)]
        first = next(iter(members))
        if len(members) > 1 or graph.has_edge(first, first):
            _serve_by_events(present, members)
        else:
            _serve_at_once(present)
    return [each.times for each in progress]


@dataclass(eq=False)
class _Progress:
    flow: PathTraffic
    times: Floats  # of its packets' arrival at the next queue
    visited: int = 0


def _serve_at_once(present: Sequence[_Progress]) -> None:
    visits = [each.flow.path[each.visited] for each in present]
    arrivals = np.concatenate([each.times for each in present])
    services = np.concatenate(
        [visit.service(each.flow.sizes) for each, visit in zip(present, visits, strict=True)]
    )
    order = np.argsort(arrivals, kind="stable")
    # A packet leaves at the latest of: an earlier packet's arrival, plus all the service from that one on.
    served = np.cumsum(services[order])
    departures = np.empty_like(arrivals)
    departures[order] = served + np.maximum.accumulate(arrivals[order] - (served - services[order]))
    start = 0
    for each, visit in zip(present, visits, strict=True):
        stop = start + len(each.times)
        each.times = departures[start:stop] + visit.delay_after
        each.visited += 1
        start = stop


def _serve_by_events(present: Sequence[_Progress], queues: Collection[Hashable]) -> None:
    """A path enters such a group once, and stays in it until it leaves for good."""
    numbers = {queue: number for number, queue in enumerate(queues)}
    stretches = [[visit for visit in each.flow.path if visit.queue in numbers] for each in present]
    paths = [
        [
            (numbers[each.queue], each.seconds_per_bit, each.least_seconds, each.delay_after)
            for each in stretch
        ]
        for stretch in stretches
    ]
    counts = [len(each.times) for each in present]
    arrivals = np.concatenate([each.times for each in present])
    order = np.argsort(arrivals, kind="stable")
    sizes = np.concatenate([each.flow.sizes for each in present])[order]
    path_numbers = np.repeat(np.arange(len(present)), counts)[order]
    departures = np.empty_like(arrivals)
    departures[order] = _events(
        arrivals[order].tolist(), sizes.tolist(), [paths[each] for each in path_numbers.tolist()], len(queues)
    )
    parts = np.split(departures, np.cumsum(counts)[:-1])
    for each, stretch, part in zip(present, stretches, parts, strict=True):
        each.times = part
        each.visited += len(stretch)


def _events(
    arrivals: list[float], sizes: list[float], paths: list[list[tuple[int, float, float, float]]], queues: int
) -> list[float]:
    """The heap holds the packets that are inside, and the next one to enter."""
    free_at = [0.0] * queues
    departures = [0.0] * len(arrivals)
    events = [(arrivals[0], 0, 0)] if arrivals else []
    while events:
        time, packet, step = heapq.heappop(events)
        if step == 0 and packet + 1 < len(arrivals):
            heapq.heappush(events, (arrivals[packet + 1], packet + 1, 0))
        path = paths[packet]
        queue, seconds_per_bit, least_seconds, delay_after = path[step]
        service = sizes[packet] * seconds_per_bit
        start = free_at[queue] if free_at[queue] > time else time
        free_at[queue] = done = start + (service if service > least_seconds else least_seconds)
        if step + 1 < len(path):
            heapq.heappush(events, (done + delay_after, packet, step + 1))
        else:
            departures[packet] = done + delay_after
    return departures
