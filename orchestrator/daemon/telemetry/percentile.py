"""A chain's delay at a percentile, from its last few probes."""

import math
from collections import defaultdict, deque
from collections.abc import Sequence

from orchestrator.model.units import Seconds

WINDOW: Seconds = 5.0
_LONGEST_WINDOW: Seconds = 60.0  # for a way that is probed too seldom to fill the usual one
_FEWEST_PROBES, _WANTED_PROBES, _KEPT_PROBES = 12, 40, 200
_TAIL = 0.25  # of the probes


def estimate(delays: Sequence[Seconds], share: float) -> Seconds:
    """Seconds of probes are too few to show a 99th percentile, so a queue's exponential tail is fitted."""
    ranked = sorted(delays, reverse=True)
    slowest = min(len(ranked) - 1, math.ceil(len(ranked) * max(_TAIL, 1 - share)))
    excess = sum(ranked[:slowest]) / slowest - ranked[slowest]
    return ranked[slowest] + excess * math.log(slowest / (len(ranked) * (1 - share)))


class RecentProbes:
    def __init__(self) -> None:
        self._by_way: defaultdict[int, deque[tuple[float, Seconds]]] = defaultdict(
            lambda: deque(maxlen=_KEPT_PROBES)
        )

    def add(self, way: int, delay: Seconds, now: float) -> None:
        self._by_way[way].append((now, delay))

    def keep_ways(self, count: int) -> None:
        for way in [way for way in self._by_way if way >= count]:
            del self._by_way[way]

    def delay_at(self, share: float, now: float) -> Seconds | None:
        """Along the slowest way. None while too few probes are coming through."""
        if all(now - probes[-1][0] > WINDOW for probes in self._by_way.values()):
            return None
        estimates = []
        for probes in self._by_way.values():
            delays = [
                delay
                for rank, (heard, delay) in enumerate(reversed(probes))
                if now - heard <= (_LONGEST_WINDOW if rank < _WANTED_PROBES else WINDOW)
            ]
            if len(delays) >= _FEWEST_PROBES:
                estimates.append(estimate(delays, share))
        return max(estimates, default=None)
