"""Knows the next row of the trace, and plans for exactly that: a bound that no real policy reaches."""

import numpy as np

from orchestrator.model.scenario import Scenario
from orchestrator.model.trace import Trace
from orchestrator.model.units import BitsPerSecond
from orchestrator.plugins.choice import MisuseError
from orchestrator.policy.interface import Observation


class Oracle:
    def __init__(self, scenario: Scenario, future: Trace | None) -> None:
        if future is None:
            raise MisuseError("must know the coming demand, so it runs only in `replay` and `compare`.")
        self._starts, self._rates = future.times, [rates for _, _, rates in future.intervals()]

    def initial(self, time: float) -> dict[str, BitsPerSecond]:
        return self._rates[0]

    def observe(self, observation: Observation) -> dict[str, BitsPerSecond]:
        row = np.searchsorted(self._starts, observation.time + observation.window / 1000, side="right") - 1
        return self._rates[int(row)]
