"""A lower bound at any size: instances are chosen and packed into kinds of server, and nothing is routed."""

import math

from orchestrator.planners import solvers
from orchestrator.planners.algorithms.bound.columns import list_columns
from orchestrator.planners.algorithms.bound.kinds import server_kinds
from orchestrator.planners.algorithms.bound.program import covering_program
from orchestrator.planners.budget import Budget, SpentError
from orchestrator.planners.problem.incumbent import Incumbent

_SOLVER_NOISE = 1e-7
_STEPS_PER_NODE = 500  # a solver's node takes about as long as this many steps of search
_FEWEST_NODES = 40  # with fewer, branching gains too little


def raise_bound(incumbent: Incumbent, solver: str | None, budget: Budget, branch: bool = True) -> None:
    """First the linear relaxation; then, with `branch`, whole numbers for as long as the budget lasts."""
    lower_bounds = incumbent.lower_bounds
    incumbent.report("bounding")
    incumbent.raise_bound(lower_bounds.power)
    if lower_bounds.power == math.inf or budget.over:
        return
    kinds = server_kinds(lower_bounds)
    try:
        offered = list_columns(lower_bounds, kinds, budget)
    except SpentError:
        return
    nodes = Budget(budget.seconds_left, budget.work_left / _STEPS_PER_NODE + 1)
    for whole in (
        (False, True) if branch and solver != "clarabel" and nodes.work > _FEWEST_NODES else (False,)
    ):
        if incumbent.proved:
            return
        outcome = solvers.run(solver or "highs", covering_program(lower_bounds, kinds, offered, whole), nodes)
        budget.spend(whole * nodes.spent * _STEPS_PER_NODE)
        if outcome.status == "infeasible":
            incumbent.raise_bound(math.inf)
        elif math.isfinite(outcome.bound):
            incumbent.raise_bound(outcome.bound * (1 - _SOLVER_NOISE))
        if outcome.interrupted:
            raise KeyboardInterrupt
