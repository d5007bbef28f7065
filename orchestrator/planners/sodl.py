"""The exact planner."""

from random import Random

from orchestrator.planners.budget import Budget
from orchestrator.planners.exact import search_exactly
from orchestrator.planners.options import Options
from orchestrator.planners.record import Record
from orchestrator.planners.search.anneal import anneal
from orchestrator.planners.search.first import first_layout


def plan_sodl(record: Record, options: Options, budget: Budget) -> None:
    if layout := first_layout(record.problem, record.anchor):
        anneal(layout, record, budget.part(0.3, 500 * len(record.problem.requests)), Random(options.seed))
    search_exactly(record, budget)
    record.reason = "No plan exists." if record.proved else "No plan was found."
