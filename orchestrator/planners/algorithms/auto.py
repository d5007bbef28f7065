"""The default planner: annealing for a plan, a relaxation for a bound, and a proof where one is in reach."""

from dataclasses import replace

from orchestrator.planners.algorithms.bound import raise_bound
from orchestrator.planners.algorithms.exact import search_exactly
from orchestrator.planners.algorithms.search.rounds import FEW_REQUESTS, Rounds
from orchestrator.planners.algorithms.worker import partner_for
from orchestrator.planners.budget import Budget
from orchestrator.planners.explain.causes import obstacles
from orchestrator.planners.options import Options
from orchestrator.planners.problem.incumbent import Record

_QUICK_PROOF_STEPS = 20_000
_SHARE_FOR_A_PLAN = 0.7  # with none by then, the rest goes to saying why


def plan_auto(record: Record, options: Options, budget: Budget) -> None:
    provable = len(record.problem.requests) <= FEW_REQUESTS
    record.report("searching")
    rounds = Rounds(record, options.seed, budget)
    rounds.open(budget)
    if record.plan is None and (budget.overdue or any(obstacles(record.floors))):
        return
    if options.solver is not None:
        raise_bound(record, options.solver, budget.part(0.4))
    if provable and (record.plan is None or not record.anchor.holds):
        _prove(record, options, budget.part(0.4, _QUICK_PROOF_STEPS))
    if record.settled:
        return
    with partner_for(record, options, budget) as partnered:
        if options.bound and not partnered and options.solver is None:
            raise_bound(record, None, budget.part(0.4), branch=not record.anchor.holds)
        _search_on(record, options, budget, rounds, provable)
    if options.bound and record.bound is None:
        record.raise_bound(record.floors.power)


def _search_on(record: Record, options: Options, budget: Budget, rounds: Rounds, provable: bool) -> None:
    # Only a search with a gap to close goes on to the end of its budget.
    patient = options.bound and not record.anchor.holds
    record.report("searching")
    if record.plan is None:
        finding = budget.part(_SHARE_FOR_A_PLAN if options.explain else 1.0)
        if provable:
            rounds.improve(finding.part(0.3), patient=False)
            _prove(record, options, finding.part(0.7))
        if record.plan is None:
            rounds.improve(finding)
        if record.plan is None:
            return
    if provable and record.anchor.holds:
        _move_less(record, budget.part(0.85), rounds)
        if options.bound:
            _prove(record, options, budget.part(steps=_QUICK_PROOF_STEPS))
        return
    if provable and patient:
        rounds.improve(budget.part(0.25), patient=False)
        _prove(record, options, budget.part(0.7))
        record.report("searching")
    rounds.improve(budget, patient)


def _move_less(record: Record, budget: Budget, rounds: Rounds) -> None:
    """Where servers are nearly full, annealing mends a plan by moving far more of it than it must."""
    rounds.improve(budget.part(0.5), patient=False)
    if (
        record.solution is not None
        and sum(not record.anchor.cores[slot] for slot in record.solution.cores) > 1
    ):
        search_exactly(record, budget.part(0.8, _QUICK_PROOF_STEPS))
        rounds.polish(budget)


def _prove(record: Record, options: Options, budget: Budget) -> None:
    """A bound is on the objective alone, so beside a running plan the search keeps a record of its own."""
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
