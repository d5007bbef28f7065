"""Whether a plan speaks of its scenario at all: known names, allowed servers, connected paths."""

from collections.abc import Iterator
from itertools import pairwise

from orchestrator.model.chain import Chain
from orchestrator.model.plan import Instance, Path, Placement, Plan
from orchestrator.model.scenario import Scenario


def shape_faults(scenario: Scenario, plan: Plan) -> Iterator[str]:
    if not plan.found:
        yield f"there is no plan: {plan.reason or plan.status}"
        return
    for (vnf, server), cores in plan.instances.items():
        if vnf not in scenario.vnfs:
            yield f'an instance has the unknown VNF "{vnf}"'
        if server not in scenario.servers:
            yield f'"{vnf}" is on the unknown server "{server}"'
        elif scenario.servers[server].drained:
            yield f'"{vnf}" is on "{server}", which is drained'
        if cores < 1:
            yield f'"{vnf}" on "{server}" has {cores} cores, and needs at least 1'
    for name in plan.chains:
        if name not in scenario.chains:
            yield f'the plan has the unknown chain "{name}"'
    for name, chain in scenario.chains.items():
        if name not in plan.chains:
            yield f'chain "{name}" is missing from the plan'
            continue
        for fault in _chain_faults(scenario, plan, chain, plan.chains[name]):
            yield f'chain "{name}" {fault}'


def _chain_faults(scenario: Scenario, plan: Plan, chain: Chain, placement: Placement) -> Iterator[str]:
    if (len(placement.servers), len(placement.paths)) != (len(chain.stops), len(chain.hops)):
        yield (
            f"needs {len(chain.stops)} servers and {len(chain.hops)} paths, "
            f"and has {len(placement.servers)} and {len(placement.paths)}"
        )
        return
    for stop, server in zip(chain.stops, placement.servers, strict=True):
        if stop.servers is not None and server not in stop.servers:
            yield f'runs "{stop.vnf}" on "{server}", which is not among its allowed servers'
        if Instance(stop.vnf, server) not in plan.instances:
            yield f'uses "{stop.vnf}" on "{server}", which is not an instance of the plan'
    for number, (hop, path) in enumerate(zip(chain.hops, placement.paths, strict=True), start=1):
        for fault in _path_faults(scenario, path, *chain.ends(hop, placement.servers)):
            yield f"has a path (number {number}) that {fault}"


def _path_faults(scenario: Scenario, path: Path, start: str, end: str) -> Iterator[str]:
    if not path or (path[0], path[-1]) != (start, end):
        yield f'does not lead from "{start}" to "{end}"'
    if len(set(path)) < len(path):
        yield "visits a node twice"
    for node in path[1:-1]:
        if node in scenario.servers:
            yield f'passes through server "{node}", and only switches relay'
    for arc in pairwise(path):
        if arc not in scenario.arcs:
            yield f'steps from "{arc[0]}" to "{arc[1]}", which have no link'
