"""The planning algorithms."""

from collections.abc import Callable

from orchestrator.planners.budget import Budget
from orchestrator.planners.options import Options
from orchestrator.planners.problem.incumbent import Incumbent

Planner = Callable[[Incumbent, Options, Budget], None]  # offers the incumbent its plans and bounds
