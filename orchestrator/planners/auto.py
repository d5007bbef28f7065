"""The default planner."""

from random import Random

from orchestrator.planners.budget import Budget
from orchestrator.planners.options import Options
from orchestrator.planners.record import Record
from orchestrator.planners.search.anneal import anneal
from orchestrator.planners.search.first import first_layout


def plan_auto(record: Record, options: Options, budget: Budget) -> None:
    layout = first_layout(record.problem, record.anchor)
    if layout is not None:
        anneal(layout, record, budget, Random(options.seed))
    record.reason = "No plan was found."
