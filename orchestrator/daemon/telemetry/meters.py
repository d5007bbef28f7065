"""Turns the switches' counters and the probes into running totals, in the scenario's terms."""

import bisect
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from controller.messages import Report
from orchestrator.daemon.telemetry.percentile import RecentProbes
from orchestrator.daemon.telemetry.shares import ShareMeter

DELAY_BUCKETS = tuple(step * 10.0**power for power in range(-5, 1) for step in (1, 1.5, 2, 3, 5, 7.5))
DURATION_BUCKETS = (0.05, 0.1, 0.2, 0.3, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0, 30.0)


@dataclass
class Histogram:
    bounds: tuple[float, ...]
    counts: defaultdict[int, int] = field(default_factory=lambda: defaultdict(int))
    total: float = 0.0

    def add(self, value: float) -> None:
        self.counts[bisect.bisect_left(self.bounds, value)] += 1
        self.total += value


@dataclass
class ChainMeter:
    ingress_bytes: float = 0.0
    switch_count: int | None = None  # None while the counter cannot be read
    delays: Histogram = field(default_factory=lambda: Histogram(DELAY_BUCKETS))
    last_probe: float | None = None
    recent_by_way: dict[int, float] = field(default_factory=dict)
    probes: RecentProbes = field(default_factory=RecentProbes)


class Meters:
    def __init__(self, scale: float | None) -> None:
        self.chains: defaultdict[str, ChainMeter] = defaultdict(ChainMeter)
        self.reprovision_seconds = Histogram(DURATION_BUCKETS)
        self.shares = ShareMeter()
        self._scale = scale or 1.0

    def keep_only(self, chains: Collection[str]) -> None:
        for name in self.chains.keys() - set(chains):
            del self.chains[name]

    def count(self, counters: Mapping[str, int]) -> None:
        """A counter that restarts, or returns after a gap, begins a new baseline: it adds no false spike."""
        for name in {*self.chains, *counters}:
            meter, count = self.chains[name], counters.get(name)
            if count is not None and meter.switch_count is not None:
                if count < meter.switch_count:
                    count = None  # leave a gap, since what passed meanwhile is unknown
                else:
                    meter.ingress_bytes += (count - meter.switch_count) * self._scale
            meter.switch_count = count

    def hear(self, report: Report, names: Mapping[int, str], ways: Mapping[int, int], now: float) -> None:
        for probe in report.probes:
            if probe.chain not in names:
                continue
            meter, delay = self.chains[names[probe.chain]], probe.delay / self._scale
            recent = {way: mean for way, mean in meter.recent_by_way.items() if way < ways[probe.chain]}
            # Choose the way before looking at this probe, or long delays would be over-counted.
            if not recent or probe.way == max(recent, key=recent.__getitem__):
                meter.delays.add(delay)
            recent[probe.way] = 0.95 * recent.get(probe.way, delay) + 0.05 * delay
            meter.recent_by_way, meter.last_probe = recent, now
            meter.probes.add(probe.way, delay, now)
            meter.probes.keep_ways(ways[probe.chain])
