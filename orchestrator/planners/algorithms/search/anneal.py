"""Simulated annealing, with the prices of broken limits steered so that it stays near valid plans."""

import math
from random import Random

from orchestrator.planners.algorithms.search.candidate import Candidate
from orchestrator.planners.algorithms.search.moves import Neighbourhood
from orchestrator.planners.budget import Budget
from orchestrator.planners.problem.incumbent import Incumbent

_BATCH = 50  # steps between looks at the clock
_STRICTEST = 1e6
_LEAST_URGENCY = 1.15  # until there is a plan, prices rise by this much in each batch


def anneal(
    candidate: Candidate,
    incumbent: Incumbent,
    budget: Budget,
    random: Random,
    hot: float = 0.3,
    cold: float = 0.02,
    any_plan: bool = False,
) -> None:
    """Cool over the whole budget, and offer the best plan met. Temperatures are in cores' worth of power."""
    step, draw = Neighbourhood(candidate, random).step, random.random
    best, cost = incumbent.cost, candidate.exact_cost()
    found = candidate.solution() if cost < best else None
    best = min(best, cost)
    on_delay = on_limits = 1.0
    pace = 1 + min(0.5, 2 / max(4, len(candidate.problem.requests)))
    try:
        while True:
            if found is not None and (incumbent.plan is None or incumbent.due):
                incumbent.offer(found)
                best, found = incumbent.cost, None
            incumbent.keep_in_touch()
            if (used := budget.used) >= 1 or incumbent.settled or (any_plan and incumbent.plan is not None):
                break
            if not candidate.problem.flows:
                break
            temperature = candidate.core_worth * hot * (cold / hot) ** used
            for _ in range(_BATCH):
                better = step(-temperature * math.log(1 - draw())) and candidate.cost() < best - 1e-9
                if better and (cost := candidate.exact_cost()) < best - 1e-9:
                    best, found = cost, candidate.solution()
            if (cost := candidate.exact_cost()) < best - 1e-9:  # an estimate may have called it late
                best, found = cost, candidate.solution()
            budget.spend(_BATCH)
            eager = pace if incumbent.plan is not None else max(pace**3, _LEAST_URGENCY)
            on_delay = max(0.2, on_delay / pace) if candidate.on_time else min(_STRICTEST, on_delay * eager)
            on_limits = (
                max(0.2, on_limits / pace) if candidate.within_limits else min(_STRICTEST, on_limits * eager)
            )
            candidate.set_strictness(on_delay, on_limits)
    finally:
        if found is not None:
            incumbent.offer(found)
