"""The exact planner: branch and bound, from a plan that annealing has found."""

from orchestrator.planners.algorithms.bound import raise_bound
from orchestrator.planners.algorithms.exact import search_exactly
from orchestrator.planners.algorithms.search.rounds import Rounds
from orchestrator.planners.budget import Budget
from orchestrator.planners.explain.causes import obstacles
from orchestrator.planners.options import Options
from orchestrator.planners.problem.incumbent import Record

_QUICK_PROOF_STEPS = 50_000


def plan_sodl(record: Record, options: Options, budget: Budget) -> None:
    rounds = Rounds(record, options.seed, budget)
    rounds.open(budget)
    if record.plan is None and any(obstacles(record.floors)):
        return
    if options.solver is not None:
        raise_bound(record, options.solver, budget.part(0.3))
    record.report("proving")
    search_exactly(record, budget.part(0.2, _QUICK_PROOF_STEPS))
    if record.proved:
        return
    # This will be long, and may not end. A better plan shortens it, and a bound is worth having either way.
    record.report("searching")
    rounds.improve(budget.part(0.4), patient=False)
    if options.solver is None and options.bound:
        raise_bound(record, None, budget.part(0.6))
    if not record.proved:
        record.report("proving")
        search_exactly(record, budget)
