"""The worst load of a queue: `count` each flow that enters it, and then `take_worst_load`."""

from orchestrator.planners.algorithms.search.kernel.arrays import add, clear, members, size
from orchestrator.planners.algorithms.search.kernel.state import State


def count(s: State, flow: int) -> None:
    s.nominal_sum += s.nominal[flow]
    swell = s.swell[flow]
    if add(s.swells, swell):
        s.swing[swell] = s.deviation[flow]
    else:
        s.swing[swell] += s.deviation[flow]


def take_worst_load(s: State) -> float:
    load, gamma = s.nominal_sum, s.gamma
    if gamma >= size(s.swells):
        for swell in members(s.swells):
            load += s.swing[swell]
        gamma = 0.0
    while gamma > 0:
        widest, swing = 0, 0.0
        for swell in members(s.swells):
            if s.swing[swell] > swing:
                widest, swing = swell, s.swing[swell]
        load += min(gamma, 1.0) * swing
        s.swing[widest] = 0.0
        gamma -= 1
    s.nominal_sum = 0.0
    clear(s.swells)
    return load
