"""The cone program has variables for every hop on every arc, so it is refused before it fills the memory."""

from orchestrator.model.errors import InputError
from orchestrator.planners.problem import Problem

MOST_PAIRS = 150_000


def refuse_if_too_large(problem: Problem, planner: str) -> None:
    hops, arcs = len(problem.flows), len(problem.network.head)
    if hops * arcs > MOST_PAIRS:
        raise InputError(
            f"{planner} takes at most {MOST_PAIRS:,} pairs of a hop and an arc, and this scenario has "
            f"{hops:,} hops and {arcs:,} arcs. Use the algorithm auto."
        )
