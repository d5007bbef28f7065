"""Runs the planner that was asked for, between the checks and the explanation that all planners share."""

from dataclasses import replace

from orchestrator.model.plan import Plan
from orchestrator.model.scenario import Scenario
from orchestrator.planners.auto import plan_auto
from orchestrator.planners.budget import Budget
from orchestrator.planners.options import Options
from orchestrator.planners.paper.misocp import plan_misocp
from orchestrator.planners.paper.rounding import plan_by_rounding
from orchestrator.planners.problem import Problem
from orchestrator.planners.record import Record
from orchestrator.planners.sodl import plan_sodl


def run_planner(scenario: Scenario, options: Options) -> Plan:
    budget = Budget(options.seconds, options.work_limit)
    record = Record(Problem(scenario), options, budget)
    try:
        if options.algorithm in ("xsodl", "ffca", "maxz"):
            plan_by_rounding(record, options, budget)
        elif options.formulation == "paper":
            plan_misocp(record, options, budget)
        elif options.algorithm != "auto":
            plan_sodl(record, options, budget)
        else:
            plan_auto(record, options, budget)
    except KeyboardInterrupt:
        if record.plan is None:
            raise
    return replace(record.result(), seconds=budget.elapsed)
