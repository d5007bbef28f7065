"""The default planner: annealing for a plan, a relaxation for a bound, and a proof where one is in reach."""

import math
from dataclasses import replace

from orchestrator.planners.bound import raise_bound
from orchestrator.planners.budget import Budget
from orchestrator.planners.exact import search_exactly
from orchestrator.planners.explain.causes import obstacles
from orchestrator.planners.options import Options
from orchestrator.planners.partner import partner_for
from orchestrator.planners.record import Record
from orchestrator.planners.search.rounds import Rounds

_MOST_REQUESTS_FOR_PROOF = 24
_QUICK_PROOF_STEPS = 20_000
_SHARE_FOR_A_PLAN = 0.7  # with none by then, the rest goes to saying why


def plan_auto(record: Record, options: Options, budget: Budget) -> None:
    provable = len(record.problem.requests) <= _MOST_REQUESTS_FOR_PROOF
    record.report("searching")
    rounds = Rounds(record, options.seed)
    rounds.open(budget.part(0.3, _QUICK_PROOF_STEPS / 4) if provable else budget)
    if record.plan is None and any(obstacles(record.floors)):
        return
    if options.solver is not None:
        raise_bound(record, options.solver, budget.part(0.4))
    if provable and (record.plan is None or not record.anchor.holds):
        _prove(record, options, budget.part(0.4, _QUICK_PROOF_STEPS))
    if record.settled:
        return
    patient = options.bound and not record.anchor.holds
    with partner_for(record, options, budget) as partnered:
        if options.bound and not partnered and options.solver is None:
            raise_bound(record, None, budget.part(0.4), branch=patient)
        elif options.bound:
            record.raise_bound(record.floors.power)
        if record.plan is None:
            rounds.improve(budget.part(_SHARE_FOR_A_PLAN if options.explain else 1.0), patient=False)
            if record.plan is None:
                _prove(record, options, budget.part(0.3))
            if record.plan is None and options.explain:
                return
        if provable and options.bound:
            rounds.improve(budget.part(0.25 if patient else 0.7), patient=False)
            _prove(record, options, budget.part(0.7, math.inf if patient else _QUICK_PROOF_STEPS))
            if not patient:
                return
        record.report("searching")
        rounds.improve(budget, patient)


def _prove(record: Record, options: Options, budget: Budget) -> None:
    """Branch and bound knows no cost of moving, so beside a running plan it keeps a record of its own."""
    if record.settled:
        return
    record.report("proving")
    if not record.anchor.holds:
        search_exactly(record, budget)
        return
    afresh = Record(record.problem, replace(options, running=None, progress=None), budget)
    if record.solution is not None:
        afresh.offer(record.solution)
    search_exactly(afresh, budget)
    if afresh.solution is not None:
        record.offer(afresh.solution)
    if afresh.bound is not None:
        record.raise_bound(afresh.bound)
