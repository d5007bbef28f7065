"""The planners. `solve` is the way in."""

from dataclasses import replace

from orchestrator.model.plan import Plan
from orchestrator.model.scenario import Scenario
from orchestrator.planners.options import ALGORITHMS, Options, Progress

__all__ = ["ALGORITHMS", "Options", "Progress", "solve"]

_DEFAULTS = Options()


def solve(scenario: Scenario, options: Options = _DEFAULTS) -> Plan:
    """A valid plan with the evaluator's figures, or one whose status and reason say why there is none."""
    from orchestrator.planners.auto import plan_auto
    from orchestrator.planners.budget import Budget
    from orchestrator.planners.problem import Problem
    from orchestrator.planners.record import Record

    budget = Budget(options.seconds, options.work_limit)
    record = Record(Problem(scenario), options, budget)
    plan_auto(record, options, budget)
    return replace(record.result(), algorithm=options.algorithm, seconds=budget.elapsed)
