"""A released import path. The code is in `orchestrator.planners.problem.lower_bounds`."""

from orchestrator.planners.problem.lower_bounds import LowerBounds

Floors = LowerBounds
