"""How annealing spends a budget: a short first round, fresh rounds, and a last that polishes the best."""

import math
from random import Random

from orchestrator.planners.algorithms.search.anneal import anneal
from orchestrator.planners.algorithms.search.candidate import Candidate
from orchestrator.planners.algorithms.search.first import first_candidate
from orchestrator.planners.budget import Budget
from orchestrator.planners.problem.incumbent import Incumbent

FEW_REQUESTS = 24  # with no more, branch and bound may well end, and finds a plan where annealing does not

# Steps for each request.
_FIRST_ROUND = 200
_LONGEST_ROUND = 3000
_POLISH = 500

_POLISH_SHARE = 0.12
_STALE_ROUNDS = 3
_COOL, _COLD = 0.03, 0.002


class Rounds:
    def __init__(self, incumbent: Incumbent, seed: int, budget: Budget) -> None:
        self.incumbent, self._random = incumbent, Random(seed)
        self._size = max(4, len(incumbent.problem.requests))
        self._first = first_candidate(incumbent.problem, incumbent.migration, budget)
        self._start = self._first.solution() if self._first else None

    def open(self, budget: Budget) -> None:
        """A valid plan as soon as can be, and a fair one soon after."""
        if self._first is not None:
            small = self._size <= FEW_REQUESTS
            finding = budget.part(0.6, self._size * (_FIRST_ROUND if small else _LONGEST_ROUND))
            if small:
                finding.seconds = math.inf  # milliseconds of work, which a busy machine must not cut short
            anneal(self._first, self.incumbent, finding, self._random, any_plan=True)
            anneal(self._first, self.incumbent, budget.part(0.1, self._size * _FIRST_ROUND), self._random)

    def improve(self, budget: Budget, patient: bool = True) -> None:
        """To the end of the budget or a proof; unless patient, only while rounds still gain."""
        incumbent, problem = self.incumbent, self.incumbent.problem
        if self._start is None:
            return
        rounds, stale = budget.part(1 - _POLISH_SHARE), 0
        steps = _LONGEST_ROUND if patient else _FIRST_ROUND
        while not (rounds.over or incumbent.settled) and (patient or stale < _STALE_ROUNDS):
            before = incumbent.cost
            candidate = Candidate(problem, incumbent.migration, self._start.places).fill(self._start)
            anneal(candidate, incumbent, rounds.part(steps=self._size * steps), self._random)
            stale = 0 if incumbent.cost < before - 0.1 * candidate.core_worth else stale + 1
            steps = min(2 * steps, _LONGEST_ROUND)
        self.polish(budget, patient)

    def polish(self, budget: Budget, patient: bool = False) -> None:
        incumbent = self.incumbent
        if (best := incumbent.solution) is not None and not incumbent.settled:
            candidate = Candidate(incumbent.problem, incumbent.migration, best.places).fill(best)
            steps = math.inf if patient else self._size * _POLISH
            anneal(candidate, incumbent, budget.part(steps=steps), self._random, _COOL, _COLD)
