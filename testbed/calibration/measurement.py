"""A VNF's measured figures, held against the queueing model. Pure."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from orchestrator.model.units import BitsPerSecond, Seconds

LIGHT_LOAD = 0.55  # up to here queues are short, so what the model does not explain is a fixed cost
TOLERANCE = 1.25
MOST_LOSS = 0.001


@dataclass(frozen=True)
class Point:
    """Poisson traffic at one share of the capacity."""

    load: float
    mean: Seconds
    p99: Seconds
    model: Seconds
    lost: float  # a share of the packets

    @classmethod
    def of(cls, offered: float, capacity: float, delays: Sequence[Seconds], lost: float) -> "Point":
        """Rates are in packets a second."""
        p99 = sorted(delays)[int(0.99 * (len(delays) - 1))]
        return cls(offered / capacity, statistics.fmean(delays), p99, 1 / (capacity - offered), lost)


@dataclass(frozen=True)
class Measurement:
    vnf: str
    cores: int
    rate: BitsPerSecond  # on all those cores
    outran_meter: bool  # the rate is then only a lower bound, and there are no points
    points: tuple[Point, ...] = ()
    cpu_share: float = 1.0  # how much of its own CPU the meter got; the rest went to other work

    @property
    def rate_per_core(self) -> BitsPerSecond:
        return self.rate / self.cores

    @property
    def fixed_delay(self) -> Seconds:
        """What a packet takes beyond the model at light load: waking the process, and crossing the kernel."""
        extras = [point.mean - point.model for point in self.points if point.load <= LIGHT_LOAD]
        return max(0.0, statistics.median(extras)) if extras else 0.0

    @property
    def holds_up_to(self) -> float:
        """The load up to which the model and the fixed delay together bound the mean delay."""
        highest = 0.0
        for point in self.points:
            if point.lost > MOST_LOSS or point.mean > TOLERANCE * (point.model + self.fixed_delay):
                break
            highest = point.load
        return highest
