"""What a plan achieves, with no solver. Every figure that Headroom reports comes from here."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

from orchestrator.model.chain import Chain
from orchestrator.model.envelope import Demand, worst_load
from orchestrator.model.plan import Instance, Placement, Plan
from orchestrator.model.quantile import quantile
from orchestrator.model.scenario import Arc, Scenario
from orchestrator.model.shape import shape_faults
from orchestrator.model.units import BitsPerSecond, Seconds, Watts, format_duration, format_rate

# Relative slack on deadlines and switch capacities, for rounding in floats alone.
TOLERANCE = 1e-9


@dataclass(frozen=True)
class Queue:
    """An instance or an arc at its worst load. Overloaded, its delay is infinite."""

    load: BitsPerSecond
    capacity: BitsPerSecond
    delay: Seconds


@dataclass(frozen=True)
class ChainDelay:
    """The delay along a chain's slowest way. `in_vnfs` and `on_links` are the parts of its mean."""

    in_vnfs: Seconds
    on_links: Seconds
    deadline: Seconds
    quantile: Seconds | None = None  # at the chain's percentile, if it has one

    @property
    def mean(self) -> Seconds:
        return self.in_vnfs + self.on_links

    @property
    def delay(self) -> Seconds:
        """What the deadline bounds."""
        return self.mean if self.quantile is None else self.quantile

    @property
    def lateness(self) -> Seconds:
        return max(0.0, self.delay - self.deadline)

    @property
    def late(self) -> bool:
        return self.delay > self.deadline * (1 + TOLERANCE)


@dataclass(frozen=True)
class Evaluation:
    """A plan that does not fit its scenario's shape has violations, and no figures."""

    violations: tuple[str, ...]
    power_w: Watts = math.inf
    objective: Watts = math.inf
    chains: Mapping[str, ChainDelay] = field(default_factory=dict)
    instances: Mapping[Instance, Queue] = field(default_factory=dict)
    arcs: Mapping[Arc, Queue] = field(default_factory=dict)
    node_power: Mapping[str, Watts] = field(default_factory=dict)

    @property
    def valid(self) -> bool:
        return not self.violations

    @property
    def inflow(self) -> Mapping[str, BitsPerSecond]:
        """What each node takes in at worst, which is zero for one that no hop reaches."""
        return _inflow(self.arcs)


def evaluate(scenario: Scenario, plan: Plan) -> Evaluation:
    """Evaluate a plan at the envelope's worst loads. For known rates, pass `scenario.at_rates(rates)`."""
    if faults := tuple(shape_faults(scenario, plan)):
        return Evaluation(faults)
    instance_loads, arc_loads = worst_loads(scenario, plan.chains)
    instances = {
        instance: _queue(
            scenario, instance_loads.get(instance, 0.0), cores * scenario.core_capacity(*instance)
        )
        for instance, cores in plan.instances.items()
    }
    arcs = {arc: _queue(scenario, load, scenario.arcs[arc].capacity) for arc, load in arc_loads.items()}
    chains = {
        name: _chain_delay(scenario, chain, plan.chains[name], instances, arcs)
        for name, chain in scenario.chains.items()
    }
    granted, inflow = plan.granted, _inflow(arcs)
    node_power = _node_power(scenario, granted, inflow)
    power = sum(node_power.values())
    lateness = sum(chain.lateness for chain in chains.values())
    violations = (
        *_broken_limits(scenario, plan, granted, inflow),
        *_overloads(instances, arcs),
        *(_missed_deadlines(chains) if scenario.lateness_penalty is None else ()),
    )
    penalty = scenario.lateness_penalty * lateness if scenario.lateness_penalty else 0.0
    return Evaluation(violations, power, power + penalty, chains, instances, arcs, node_power)


def with_figures(plan: Plan, evaluation: Evaluation) -> Plan:
    """The plan, carrying the evaluator's figures in place of its planner's."""
    delays = {name: chain.delay for name, chain in evaluation.chains.items()}
    return replace(plan, power_w=evaluation.power_w, objective=evaluation.objective, delays=delays)


def worst_loads(
    scenario: Scenario, placements: Mapping[str, Placement]
) -> tuple[dict[Instance, BitsPerSecond], dict[Arc, BitsPerSecond]]:
    """The worst load of each instance and each arc that these chains use."""
    # Per queue, the multiple of a chain's demand that each independent deviation brings.
    Shares = defaultdict[tuple[str, Hashable], float]
    at_instance: defaultdict[Instance, Shares] = defaultdict(lambda: defaultdict(float))
    at_arc: defaultdict[Arc, Shares] = defaultdict(lambda: defaultdict(float))
    for name, placement in placements.items():
        chain = scenario.chains[name].unfolded(placement.shares)
        for hop, origin, path in zip(chain.hops, chain.hop_origins, placement.paths, strict=True):
            swells_with = (name, origin if scenario.uncertainty == "per-hop" else None)
            if hop.target is not None:
                instance = Instance(chain.stops[hop.target].vnf, placement.servers[hop.target])
                at_instance[instance][swells_with] += hop.factor
            for arc in pairwise(path):
                at_arc[arc][swells_with] += hop.factor

    def worst(shares: Shares) -> BitsPerSecond:
        demands = (
            Demand(scenario.chains[name].rate * factor, scenario.chains[name].deviation * factor)
            for (name, _), factor in shares.items()
        )
        return worst_load(demands, scenario.gamma)

    return (
        {instance: worst(shares) for instance, shares in at_instance.items()},
        {arc: worst(shares) for arc, shares in at_arc.items()},
    )


def _queue(scenario: Scenario, load: BitsPerSecond, capacity: BitsPerSecond) -> Queue:
    spare = capacity - load
    return Queue(load, capacity, scenario.packet_bits / spare if spare > capacity * TOLERANCE else math.inf)


def _inflow(arcs: Mapping[Arc, Queue]) -> defaultdict[str, BitsPerSecond]:
    inflow: defaultdict[str, BitsPerSecond] = defaultdict(float)
    for (_, end), queue in arcs.items():
        inflow[end] += queue.load
    return inflow


def _chain_delay(
    scenario: Scenario,
    chain: Chain,
    placement: Placement,
    instances: Mapping[Instance, Queue],
    arcs: Mapping[Arc, Queue],
) -> ChainDelay:
    def along(way: tuple[int, ...]) -> ChainDelay:
        visited, crossed = placement.queues(chain, way)
        at_percentile = None
        if chain.percentile is not None:
            sojourns = [instances[each].delay for each in visited] + [arcs[arc].delay for arc in crossed]
            propagation = sum(scenario.arcs[arc].delay for arc in crossed)
            at_percentile = propagation + quantile(sojourns, chain.percentile)
        return ChainDelay(
            sum(instances[instance].delay for instance in visited),
            sum(arcs[arc].delay + scenario.arcs[arc].delay for arc in crossed),
            chain.deadline,
            at_percentile,
        )

    return max(map(along, chain.unfolded(placement.shares).ways), key=lambda way: way.delay)


def _node_power(scenario: Scenario, granted: Counter[str], inflow: Mapping[str, float]) -> dict[str, Watts]:
    power = {
        name: server.idle_power + granted[name] * server.core_power if granted[name] else 0.0
        for name, server in scenario.servers.items()
    }
    for name, switch in scenario.switches.items():
        use = inflow.get(name, 0.0) / switch.capacity
        power[name] = switch.idle_power + use * (switch.max_power - switch.idle_power)
    return power


def _broken_limits(
    scenario: Scenario, plan: Plan, granted: Counter[str], inflow: Mapping[str, float]
) -> Iterator[str]:
    for name, cores in granted.items():
        if cores > scenario.servers[name].cores:
            yield f'server "{name}" grants {cores} cores and has {scenario.servers[name].cores}'
    for vnf, count in Counter(instance.vnf for instance in plan.instances).items():
        licences = scenario.vnfs[vnf].licences
        if licences is not None and count > licences:
            yield f'VNF "{vnf}" has {count} instances and licences for {licences}'
    for name, switch in scenario.switches.items():
        if inflow.get(name, 0.0) > switch.capacity * (1 + TOLERANCE):
            yield (
                f'switch "{name}" takes in {format_rate(inflow[name])}, '
                f"above its capacity of {format_rate(switch.capacity)}"
            )


def _overloads(instances: Mapping[Instance, Queue], arcs: Mapping[Arc, Queue]) -> Iterator[str]:
    named = [(f'"{each.vnf}" on "{each.server}"', queue) for each, queue in instances.items()]
    named += [(f'the link from "{start}" to "{end}"', queue) for (start, end), queue in arcs.items()]
    for name, queue in named:
        if math.isinf(queue.delay):
            yield (
                f"{name} is overloaded: {format_rate(queue.load)} at worst, "
                f"against a capacity of {format_rate(queue.capacity)}"
            )


def _missed_deadlines(chains: Mapping[str, ChainDelay]) -> Iterator[str]:
    for name, chain in chains.items():
        if chain.late:
            yield (
                f'chain "{name}" misses its deadline: {format_duration(chain.delay, 4)} '
                f"against {format_duration(chain.deadline, 4)}"
            )
