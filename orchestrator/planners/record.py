"""A released import path. The code is in `orchestrator.planners.problem.incumbent`."""

from orchestrator.planners.problem.incumbent import Incumbent

Record = Incumbent
