"""Limits that rule out every plan by themselves. Each sentence here is a proof."""

import math
from collections.abc import Iterator

from orchestrator.model.units import format_deadline, format_duration, format_rate
from orchestrator.planners.problem import Problem
from orchestrator.planners.problem.lower_bounds import SLACK, LowerBounds


def shortages(problem: Problem) -> Iterator[str]:
    """Of servers, licences and cores. These take no time to find."""
    for number, request in enumerate(problem.requests):
        chain, vnf = problem.chains[request.chain].name, problem.vnfs[request.vnf]
        if not request.allowed:
            yield f'every server that "{chain}" may use for "{vnf}" is drained or has failed'
            return
        load = problem.groups[1 << number].load
        best = max(request.allowed, key=lambda server: _capacity(problem, request.vnf, server))
        if load >= _capacity(problem, request.vnf, best):
            needed = int(load / problem.core_capacity[problem.slot(number, best)]) + 1
            allowed = "" if len(request.allowed) == len(problem.servers) else " that it may use"
            yield (
                f'"{chain}" needs {needed:,} cores for "{vnf}" at its worst load of {format_rate(load)}, '
                f"and the largest server{allowed} has {problem.servers[best].cores}"
            )
    servers = [number for number, server in enumerate(problem.servers) if not server.drained]
    cores = 0
    for number, (vnf, requests) in enumerate(zip(problem.vnfs, problem.of_vnf, strict=True)):
        load, held = problem.groups[sum(1 << each for each in requests)].load, problem.licences[number]
        most = sum(sorted((_capacity(problem, number, server) for server in servers), reverse=True)[:held])
        if not held:
            yield f'"{vnf}" has no licences'
        elif load >= most and held < len(servers):
            allows = "its 1 licence allows" if held == 1 else f"its {held} licences allow"
            yield f'"{vnf}" must carry {format_rate(load)} at worst, and {allows} at most {format_rate(most)}'
        fastest = max(problem.core_capacity[problem.slot(requests[0], server)] for server in servers)
        cores += int(load / fastest) + 1
    if cores > (present := sum(problem.servers[server].cores for server in servers)):
        yield f"the chains need at least {cores:,} cores at worst, and the servers have {present:,}"


def _capacity(problem: Problem, vnf: int, server: int) -> float:
    return problem.core_capacity[vnf * len(problem.servers) + server] * problem.servers[server].cores


def obstacles(lower_bounds: LowerBounds) -> Iterator[str]:
    """In the network and the deadlines. These take a few searches for shortest paths."""
    problem = lower_bounds.problem
    for number, way in enumerate(problem.ways):
        chain, detours = problem.chains[way.chain], lower_bounds.detours(number)
        ends = problem.flows[way.flows[0]].source, problem.flows[way.flows[-1]].target
        start, end = (problem.open_places[place] for place in ends)
        joined = problem.network.distances_to(start, problem.network.empty_delay, via_servers=True)
        load = format_rate(min(lower_bounds.own_load[flow] for flow in way.flows))
        journeys = [(f'from "{chain.ingress}" to "{chain.egress}"', (end,))] + [
            (f'through a server for "{problem.vnfs[problem.requests[r].vnf]}"', problem.requests[r].allowed)
            for r in way.requests
        ]
        on_links = 0.0
        for journey, nodes in journeys:
            if all(joined[node] == math.inf for node in nodes):
                yield f'no links lead "{chain.name}" {journey}'
                return
            on_links = max(on_links, min(detours[node] for node in nodes))
            if on_links == math.inf:
                yield f'"{chain.name}" sends {load} at worst, and no links and switches carry that {journey}'
                return
        waits = [
            min(lower_bounds.least_wait(r, s) for s in problem.requests[r].allowed) for r in way.requests
        ]
        least = (on_links + sum(waits) + way.least_tail(waits)) * (chain.deadline / way.deadline)
        if problem.hard and least > chain.deadline * SLACK:
            deadline = format_deadline(chain.deadline, chain.percentile)
            yield (
                f'"{chain.name}" has a deadline of {deadline}, and with the servers and '
                f"links to itself it would take at least {format_duration(least)}"
            )
