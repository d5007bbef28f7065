"""A mixed-integer program with linear rows and rotated cones, in no solver's terms."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

Terms = list[tuple[int, float]]  # variable, coefficient


@dataclass(frozen=True)
class Outcome:
    status: Literal["optimal", "infeasible", "stopped"]
    values: Sequence[float] | None = None
    bound: float = -math.inf
    interrupted: bool = False  # by Ctrl-C
    duals: Sequence[float] | None = None  # of the rows, if `Program.wants_duals`


class Program:
    """Minimises. Rows are kept in compressed sparse form."""

    def __init__(self) -> None:
        self.offset = 0.0
        self.gap = 5e-5  # the relative gap at which a solver may stop
        self.wants_duals = False  # only of a linear program with no whole numbers
        self.cost: list[float] = []
        self.low: list[float] = []
        self.high: list[float] = []
        self.whole: list[bool] = []
        self.row_low: list[float] = []
        self.row_high: list[float] = []
        self.row_start = [0]
        self.columns: list[int] = []
        self.coefficients: list[float] = []
        self.cones: list[tuple[int, int, int]] = []

    def variable(
        self, low: float = 0.0, high: float = math.inf, cost: float = 0.0, whole: bool = False
    ) -> int:
        self.cost.append(cost)
        self.low.append(low)
        self.high.append(high)
        self.whole.append(whole)
        return len(self.cost) - 1

    def require(
        self, terms: Iterable[tuple[int, float]], low: float = -math.inf, high: float = math.inf
    ) -> None:
        """low ≤ Σ coefficient × variable ≤ high."""
        merged: dict[int, float] = {}
        for variable, coefficient in terms:
            merged[variable] = merged.get(variable, 0.0) + coefficient
        self.columns += merged
        self.coefficients += merged.values()
        self.row_start.append(len(self.columns))
        self.row_low.append(low)
        self.row_high.append(high)

    def require_cone(self, first: int, second: int, root: int) -> None:
        """first × second ≥ root², where neither factor is negative."""
        self.cones.append((first, second, root))

    def by_row(self, duals: Iterable[tuple[int, float]]) -> list[float]:
        """For a solver that takes each side of a row as a constraint of its own."""
        sums = [0.0] * len(self.row_low)
        for row, dual in duals:
            sums[row] += dual
        return sums

    def rows(self) -> Iterator[tuple[Terms, float, float]]:
        for row, (low, high) in enumerate(zip(self.row_low, self.row_high, strict=True)):
            span = slice(self.row_start[row], self.row_start[row + 1])
            yield list(zip(self.columns[span], self.coefficients[span], strict=True)), low, high
