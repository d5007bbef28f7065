"""A VNF's measured figures, held against the queueing model. Pure."""

import itertools
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace

from headroom.orchestrator.model.units import BitsPerSecond, Seconds

LIGHT_LOAD = 0.55  # up to here queues are short, so what the model does not explain is a fixed cost
TOLERANCE = 1.25
MOST_LOSS = 0.001


@dataclass(frozen=True)
class LoadPoint:
    """Poisson traffic at one share of the capacity."""

    load: float
    mean: Seconds
    p99: Seconds
    model: Seconds
    lost: float  # a share of the packets

    @classmethod
    def of(cls, offered: float, capacity: float, delays: Sequence[Seconds], lost: float) -> "LoadPoint":
        """Rates are in packets a second."""
        p99 = sorted(delays)[int(0.99 * (len(delays) - 1))]
        return cls(offered / capacity, statistics.fmean(delays), p99, 1 / (capacity - offered), lost)


def typical(runs: Sequence[LoadPoint]) -> LoadPoint:
    """Of several runs at one load. One stall of the machine can outweigh a whole run's delays."""
    middle = sorted(runs, key=lambda run: run.mean)[len(runs) // 2]
    return replace(middle, lost=statistics.median(run.lost for run in runs))


@dataclass(frozen=True)
class Measurement:
    """Of one VNF, with packets of one size."""

    vnf: str
    cores: int
    rate: BitsPerSecond  # on all those cores
    outran_meter: bool  # the rate is then only a lower bound, and there are no points
    points: tuple[LoadPoint, ...] = ()
    cpu_share: float = 1.0  # how much of its own CPU the meter got; the rest went to other work
    frame_bytes: int = 1500
    by_cpu_time: bool = False  # it passed the whole flood, so the rate is that over its CPUs' busy share
    unpinned: str | None = None  # why the kernel's work for it stayed on the meter's CPU

    @property
    def rate_per_core(self) -> BitsPerSecond:
        return self.rate / self.cores

    @property
    def packet_rate_per_core(self) -> float:
        return self.rate_per_core / (8 * self.frame_bytes)

    @property
    def fixed_delay(self) -> Seconds:
        """What a packet takes beyond the model at light load: waking the process, and crossing the kernel.

        It is never below that of the lightest load, at which a CPU sleeps deepest.
        """
        extras = [point.mean - point.model for point in self.points if point.load <= LIGHT_LOAD]
        return max(0.0, extras[0], statistics.median_low(extras)) if extras else 0.0

    @property
    def held(self) -> tuple[LoadPoint, ...]:
        """The loads up to which the model and the fixed delay together bound the mean delay."""

        def holds(point: LoadPoint) -> bool:
            return point.lost <= MOST_LOSS and point.mean <= TOLERANCE * (point.model + self.fixed_delay)

        return tuple(itertools.takewhile(holds, self.points))

    @property
    def holds_up_to(self) -> float:
        return self.held[-1].load if self.held else 0.0


@dataclass(frozen=True)
class BridgeMeasurement:
    """Of one crossing of an Open vSwitch bridge."""

    delay: Seconds
    cpu_time: Seconds  # for each packet, under a flood
