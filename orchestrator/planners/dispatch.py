"""Runs the planner that was asked for, between the checks and the explanation that all planners share."""

import math
from contextlib import suppress
from dataclasses import replace

from orchestrator.model.errors import InputError
from orchestrator.model.plan import Plan
from orchestrator.model.scenario import Scenario
from orchestrator.planners.algorithms.paper.misocp import plan_misocp
from orchestrator.planners.algorithms.sodl import plan_sodl
from orchestrator.planners.budget import Budget, SpentError
from orchestrator.planners.explain.reason import advice
from orchestrator.planners.explain.remedies import probe
from orchestrator.planners.options import Options
from orchestrator.planners.plugin import run_plugin
from orchestrator.planners.problem import Problem
from orchestrator.planners.problem.causes import obstacles, shortages
from orchestrator.planners.problem.incumbent import Incumbent

_LARGEST_PRODUCT = 2_000_000
_EXPLAINING_STEPS = 300_000
_EXPLAINING_SECONDS = 5.0


def run_planner(scenario: Scenario, options: Options) -> Plan:
    _refuse_if_too_large(scenario)
    if not options.choice.built_in:
        return run_plugin(scenario, options, run_planner)
    planner = options.choice.load()
    budget = Budget(options.seconds, options.work_limit)
    incumbent = Incumbent(Problem(scenario), options, budget)
    try:
        if cause := next(shortages(incumbent.problem), None):
            incumbent.raise_bound(math.inf)
        else:
            planner(incumbent, options, budget)
        if incumbent.plan is None:
            cause = cause or (None if budget.overdue else next(obstacles(incumbent.lower_bounds), None))
            incumbent.reason = _reason(incumbent, options, budget, cause)
    except KeyboardInterrupt:
        if incumbent.plan is None or not options.best_on_interrupt:
            raise
    return replace(incumbent.result(), seconds=budget.elapsed)


def _refuse_if_too_large(scenario: Scenario) -> None:
    chains = scenario.chains.values()
    products = [
        ("VNFs in chains", sum(len(chain.stops) for chain in chains), "servers", len(scenario.servers)),
        ("ways through chains", sum(len(chain.ways) for chain in chains), "links", len(scenario.links)),
    ]
    for first, many, second, times in products:
        if many * times > _LARGEST_PRODUCT:
            raise InputError(
                f"This scenario is too large to plan: {many:,} {first} × {times:,} {second} is past the "
                f"limit of {_LARGEST_PRODUCT:,}. Plan it in parts."
            )


def plan_formulation(incumbent: Incumbent, options: Options, budget: Budget) -> None:
    (plan_misocp if options.formulation == "paper" else plan_sodl)(incumbent, options, budget)


def _reason(incumbent: Incumbent, options: Options, budget: Budget, cause: str | None) -> str:
    scenario, limit, remedy = incumbent.problem.scenario, None, ""
    if cause:
        incumbent.raise_bound(math.inf)
    if options.explain:
        incumbent.report("looking for the cause")
        budget = budget.part(steps=_EXPLAINING_STEPS)
        if options.work_limit is None:
            budget.seconds = min(budget.seconds, _EXPLAINING_SECONDS)
        if (
            incumbent.reason and not incumbent.proved
        ):  # the planner gave up, which need not be the scenario's fault
            with suppress(SpentError):
                if (second_opinion := probe(scenario, budget)).plan is not None:
                    return f"{incumbent.reason} The algorithm auto finds a plan."
                if second_opinion.proved:
                    incumbent.raise_bound(math.inf)

        def found(witness: Incumbent) -> None:
            if options.algorithm == "auto" and witness.solution is not None and not incumbent.proved:
                incumbent.offer(witness.solution)

        limit, remedy = advice(scenario, budget, found)
    if incumbent.proved:
        within = f" within {limit}" if limit else " within the deadlines, licences, cores and links together"
        return f"No plan exists{f': {cause}' if cause else within}.{remedy}"
    verdict = incumbent.reason or "No plan was found, though a longer search might find one."
    return f"{verdict}{f' The nearest limit is {limit}.' if limit else ''}{remedy}"
