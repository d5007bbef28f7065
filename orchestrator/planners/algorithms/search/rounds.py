"""How annealing spends a budget: a short first round, fresh rounds, and a last that polishes the best."""

import math
from random import Random

from orchestrator.planners.algorithms.search.anneal import anneal
from orchestrator.planners.algorithms.search.first import first_layout
from orchestrator.planners.algorithms.search.layout import Layout
from orchestrator.planners.budget import Budget
from orchestrator.planners.problem.incumbent import Record

FEW_REQUESTS = 24  # with no more, branch and bound may well end, and finds a plan where annealing does not

# Steps for each request.
_FIRST_ROUND = 200
_LONGEST_ROUND = 3000
_POLISH = 500

_POLISH_SHARE = 0.12
_STALE_ROUNDS = 3
_COOL, _COLD = 0.03, 0.002


class Rounds:
    def __init__(self, record: Record, seed: int, budget: Budget) -> None:
        self.record, self._random = record, Random(seed)
        self._size = max(4, len(record.problem.requests))
        self._first = first_layout(record.problem, record.anchor, budget)
        self._start = self._first.solution() if self._first else None

    def open(self, budget: Budget) -> None:
        """A valid plan as soon as can be, and a fair one soon after."""
        if self._first is not None:
            small = self._size <= FEW_REQUESTS
            finding = budget.part(0.6, self._size * (_FIRST_ROUND if small else _LONGEST_ROUND))
            if small:
                finding.seconds = math.inf  # milliseconds of work, which a busy machine must not cut short
            anneal(self._first, self.record, finding, self._random, any_plan=True)
            anneal(self._first, self.record, budget.part(0.1, self._size * _FIRST_ROUND), self._random)

    def improve(self, budget: Budget, patient: bool = True) -> None:
        """To the end of the budget or a proof; unless patient, only while rounds still gain."""
        record, problem = self.record, self.record.problem
        if self._start is None:
            return
        rounds, stale = budget.part(1 - _POLISH_SHARE), 0
        steps = _LONGEST_ROUND if patient else _FIRST_ROUND
        while not (rounds.over or record.settled) and (patient or stale < _STALE_ROUNDS):
            before = record.cost
            layout = Layout(problem, record.anchor, self._start.places).fill(self._start)
            anneal(layout, record, rounds.part(steps=self._size * steps), self._random)
            stale = 0 if record.cost < before - 0.1 * layout.core_worth else stale + 1
            steps = min(2 * steps, _LONGEST_ROUND)
        self.polish(budget, patient)

    def polish(self, budget: Budget, patient: bool = False) -> None:
        record = self.record
        if (best := record.solution) is not None and not record.settled:
            layout = Layout(record.problem, record.anchor, best.places).fill(best)
            steps = math.inf if patient else self._size * _POLISH
            anneal(layout, record, budget.part(steps=steps), self._random, _COOL, _COLD)
