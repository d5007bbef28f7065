"""Limits that rule out every plan by themselves. Each sentence here is a proof."""

import math
from collections.abc import Iterator

from orchestrator.model.units import format_deadline, format_duration, format_rate
from orchestrator.planners.problem import Problem
from orchestrator.planners.problem.lower_bounds import SLACK, LowerBounds


def shortages(problem: Problem) -> Iterator[str]:
    """Of servers, licences and cores. These take no time to find."""
    largest: dict[int, int] = {}  # requests with the same servers share one tuple of them
    sizes = [server.cores * server.core_rate for server in problem.servers]
    for number, request in enumerate(problem.requests):
        chain, vnf = problem.chains[request.chain].name, problem.vnfs[request.vnf]
        if not request.allowed:
            yield f'every server that "{chain}" may use for "{vnf}" is drained or has failed'
            return
        if id(request.allowed) not in largest:
            largest[id(request.allowed)] = max(request.allowed, key=sizes.__getitem__)
        load, best = problem.load(request.entering), largest[id(request.allowed)]
        if load >= _capacity(problem, request.vnf, best):
            needed = int(load / problem.core_capacity[problem.slot(number, best)]) + 1
            allowed = "" if len(request.allowed) == len(problem.servers) else " that it may use"
            yield (
                f'"{chain}" needs {needed:,} cores for "{vnf}" at its worst load of {format_rate(load)}, '
                f"and the largest server{allowed} has {problem.servers[best].cores}"
            )
    servers = [number for number, server in enumerate(problem.servers) if not server.drained]
    by_size = sorted(servers, key=sizes.__getitem__, reverse=True)
    quickest = max(servers, key=lambda server: problem.servers[server].core_rate, default=0)
    cores = 0
    for number, (vnf, requests) in enumerate(zip(problem.vnfs, problem.of_vnf, strict=True)):
        load, held = problem.groups[sum(1 << each for each in requests)].load, problem.licences[number]
        most = sum(_capacity(problem, number, server) for server in by_size[:held])
        if not held:
            yield f'"{vnf}" has no licences'
        elif load >= most and held < len(servers):
            allows = "its 1 licence allows" if held == 1 else f"its {held} licences allow"
            yield f'"{vnf}" must carry {format_rate(load)} at worst, and {allows} at most {format_rate(most)}'
        cores += int(load / problem.core_capacity[problem.slot(requests[0], quickest)]) + 1
    if cores > (present := sum(problem.servers[server].cores for server in servers)):
        yield f"the chains need at least {cores:,} cores at worst, and the servers have {present:,}"


def _capacity(problem: Problem, vnf: int, server: int) -> float:
    return problem.core_capacity[vnf * len(problem.servers) + server] * problem.servers[server].cores


def obstacles(lower_bounds: LowerBounds) -> Iterator[str]:
    """In the network and the deadlines. These take a few searches for shortest paths."""
    problem = lower_bounds.problem
    for number, way in enumerate(problem.ways):
        chain = problem.chains[way.chain]
        ends = problem.flows[way.flows[0]].source, problem.flows[way.flows[-1]].target
        start, end = (problem.open_places[place] for place in ends)
        load = format_rate(min(lower_bounds.own_load[flow] for flow in way.flows))
        journeys = [(f'from "{chain.ingress}" to "{chain.egress}"', frozenset([end]))] + [
            (f'through a server for "{problem.vnfs[problem.requests[r].vnf]}"', lower_bounds.stated[r])
            for r in way.requests
        ]
        on_links = 0.0
        for journey, nodes in journeys:
            on_links = max(on_links, lower_bounds.least_detour(number, nodes))
            if on_links < math.inf:
                continue
            joined = problem.network.distances_to(start, problem.network.empty_delay, via_servers=True)
            if all(joined[node] == math.inf for node in nodes):
                yield f'no links lead "{chain.name}" {journey}'
            else:
                yield f'"{chain.name}" sends {load} at worst, and no links and switches carry that {journey}'
            return
        waits = [lower_bounds.least_wait_among(r, lower_bounds.stated[r]) for r in way.requests]
        least = (on_links + sum(waits) + way.least_tail(waits)) * (chain.deadline / way.deadline)
        if problem.hard and least > chain.deadline * SLACK:
            deadline = format_deadline(chain.deadline, chain.percentile)
            yield (
                f'"{chain.name}" has a deadline of {deadline}, and with the servers and '
                f"links to itself it would take at least {format_duration(least)}"
            )
