"""SCIP, which takes whole numbers and cones together."""

import math

from pyscipopt import Model, quicksum

from orchestrator.planners.budget import Budget
from orchestrator.planners.solvers.interrupt import run_until_interrupted
from orchestrator.planners.solvers.program import Outcome, Program


def run(program: Program, budget: Budget) -> Outcome:
    model = Model()
    model.hideOutput()
    variables = [
        model.addVar(vtype="I" if whole else "C", lb=low, ub=None if high == math.inf else high, obj=cost)
        for cost, low, high, whole in zip(program.cost, program.low, program.high, program.whole, strict=True)
    ]
    model.addObjoffset(program.offset)
    for terms, low, high in program.rows():
        if budget.over:
            return Outcome("stopped")
        total = quicksum(coefficient * variables[variable] for variable, coefficient in terms)
        if low == high:
            model.addCons(total == low)
            continue
        if low > -math.inf:
            model.addCons(total >= low)
        if high < math.inf:
            model.addCons(total <= high)
    for first, second, root in program.cones:
        model.addCons(variables[root] * variables[root] <= variables[first] * variables[second])
    model.setParam("limits/gap", program.gap)
    model.setParam("limits/time", min(budget.seconds_left, 1e20))
    # SCIP's own handler writes to standard output, where a JSON document may be due.
    model.setParam("misc/catchctrlc", False)
    if budget.work < math.inf:
        model.setParam("limits/totalnodes", int(budget.work_left))
    interrupted = run_until_interrupted(model.optimizeNogil, model.interruptSolve)

    status = model.getStatus()
    budget.spend(model.getNTotalNodes())
    if status in ("infeasible", "inforunbd"):
        return Outcome("infeasible", interrupted=interrupted)
    values = [model.getVal(variable) for variable in variables] if model.getNSols() else None
    bound = -math.inf if model.isInfinity(abs(model.getDualbound())) else model.getDualbound()
    return Outcome("optimal" if status in ("optimal", "gaplimit") else "stopped", values, bound, interrupted)
