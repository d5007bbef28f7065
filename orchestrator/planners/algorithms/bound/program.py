"""The program over the columns: cover every request, within deadlines, licences and servers."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from orchestrator.planners.algorithms.bound.columns import Column
from orchestrator.planners.algorithms.bound.kinds import Kind
from orchestrator.planners.problem.lower_bounds import SLACK, LowerBounds
from orchestrator.planners.solvers.program import Program, Terms

_MOST_CORES_PACKED = 32  # on larger servers whole instances waste little, and packing them is dear
_LONGEST_WAIT = 1e4  # deadlines; counting a longer one short keeps the bound true, and the solver accurate

Chosen = Sequence[tuple[int, Column]]  # each column with its variable


def covering_program(
    lower_bounds: LowerBounds, kinds: Sequence[Kind], columns: Sequence[Column], whole: bool
) -> Program:
    """With `whole`, totals are whole numbers: servers of a kind, and a VNF's instances and cores.

    Branching on those few raises the bound far sooner than branching on columns would.
    """
    program = Program()
    program.offset = lower_bounds.switch_power
    costs = (column.cores * kinds[column.kind].core_power + column.switch_power for column in columns)
    chosen = [(program.variable(0.0, 1.0, cost), column) for cost, column in zip(costs, columns, strict=True)]
    _cover(program, lower_bounds, chosen, whole)
    _deadlines(program, lower_bounds, chosen)
    for number, kind in enumerate(kinds):
        _servers(program, kind, [pair for pair in chosen if pair[1].kind == number], whole)
    return program


def _cover(program: Program, lower_bounds: LowerBounds, chosen: Chosen, whole: bool) -> None:
    problem = lower_bounds.problem
    serving: list[Terms] = [[] for _ in problem.requests]
    licensed: list[Terms] = [[] for _ in problem.vnfs]
    sized: list[Terms] = [[] for _ in problem.vnfs]
    for variable, column in chosen:
        licensed[problem.requests[column.requests[0]].vnf].append((variable, column.instances))
        sized[problem.requests[column.requests[0]].vnf].append((variable, column.cores))
        for request in column.requests:
            serving[request].append((variable, 1.0))
    for terms in serving:
        program.require(terms, 1.0, 1.0)
    listed = {problem.requests[column.requests[0]].vnf for _, column in chosen if column.whole}
    for vnf, licences in enumerate(problem.licences):
        for terms, most in ((licensed[vnf], licences), (sized[vnf], math.inf)):
            total = program.variable(0.0, most, whole=whole and vnf in listed)
            program.require([*terms, (total, -1.0)], 0.0, 0.0)


def _deadlines(program: Program, lower_bounds: LowerBounds, chosen: Chosen) -> None:
    """Delays are in deadlines. A way has two floors on links, and only one of them grows with the columns."""
    problem = lower_bounds.problem
    waits: list[Terms] = [[] for _ in problem.ways]
    links: list[Terms] = [[] for _ in problem.ways]
    for variable, column in chosen:
        for number in (each for request in column.requests for each in problem.requests[request].ways):
            way = problem.ways[number]
            waits[number].append(
                (variable, min(_LONGEST_WAIT, column.wait * (1 + way.tail_weight) / way.deadline))
            )
        for number, delay in column.on_links.items():
            links[number].append((variable, delay / problem.ways[number].deadline))
    most = 0.0 if problem.hard else math.inf
    late = [program.variable(0.0, most, problem.penalty * chain.deadline) for chain in problem.chains]
    for number, way in enumerate(problem.ways):
        terms = [*waits[number], (late[way.chain], -1.0)]
        by_hops = sum(lower_bounds.of_flow[flow][0] for flow in way.flows)
        program.require(terms + links[number], high=SLACK - by_hops / way.deadline)
        if lower_bounds.link_delay[number] > by_hops * SLACK:
            program.require(terms, high=SLACK - lower_bounds.link_delay[number] / way.deadline)


def _servers(program: Program, kind: Kind, chosen: Chosen, whole: bool) -> None:
    in_use = program.variable(0.0, kind.stock, kind.idle_power, whole)
    program.require(
        [*((variable, column.cores) for variable, column in chosen), (in_use, -kind.cores)], high=0.0
    )
    by_size: defaultdict[int, Terms] = defaultdict(list)
    for variable, column in chosen:
        if column.whole:
            by_size[int(column.cores)].append((variable, 1.0))
    if by_size and kind.cores <= _MOST_CORES_PACKED:
        _pack(program, kind.cores, by_size, in_use)


def _pack(program: Program, cores: int, by_size: Mapping[int, Terms], in_use: int) -> None:
    """Bin packing as a flow: a server is a path from no cores, and each instance takes it further."""
    balance: list[Terms] = [[(in_use, -1.0)]] + [[] for _ in range(cores)]
    for size, terms in by_size.items():
        steps = [program.variable() for _ in range(cores - size + 1)]
        program.require([*terms, *((step, -1.0) for step in steps)], high=0.0)
        for filled, step in enumerate(steps):
            balance[filled].append((step, 1.0))
            balance[filled + size].append((step, -1.0))
    for terms in balance:
        program.require(terms, high=0.0)
