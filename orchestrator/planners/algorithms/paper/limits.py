"""What the cone program cannot take: a percentile, or more variables than fit in the memory."""

from orchestrator.model.errors import InputError
from orchestrator.planners.problem import Problem

MOST_PAIRS = 150_000


def refuse_if_unsuited(problem: Problem, planner: str) -> None:
    if named := [chain.name for chain in problem.chains if chain.percentile is not None]:
        raise InputError(
            f'{planner} plans for mean delays, and chain "{named[0]}" has a percentile. '
            "Use the algorithm auto, or sodl in its decomposed formulation."
        )
    hops, arcs = len(problem.flows), len(problem.network.head)
    if hops * arcs > MOST_PAIRS:
        raise InputError(
            f"{planner} takes at most {MOST_PAIRS:,} pairs of a hop and an arc, and this scenario has "
            f"{hops:,} hops and {arcs:,} arcs. Use the algorithm auto."
        )
