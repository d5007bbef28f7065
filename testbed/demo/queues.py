"""The model's queues over time. A steady load gives the model's own delay; an overload leaves a backlog."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from orchestrator.model.configuration import Configuration
from orchestrator.model.evaluator import Queue, evaluate
from orchestrator.model.quantile import quantile
from orchestrator.model.units import BitsPerSecond, Seconds
from vnfs.runtime.pacer import BACKLOG_SECONDS, LEAST_BACKLOG_FRAMES

_STEPS = 10  # in a second
_MOST_DRAWN = 10_000  # packets

Place = tuple[str, str, str]  # the kind of queue, then the instance's or the arc's two names


@dataclass(frozen=True)
class Passage:
    """How a chain's packets fare."""

    delay: Seconds  # in the scenario's terms
    delivered: float  # the share of them
    sojourns: tuple[Seconds, ...] = ()  # the queues' parts of a chain's delay; the rest is propagation

    def delay_at(self, percentile: float | None) -> Seconds:
        if percentile is None:
            return self.delay
        return self.delay - sum(self.sojourns) + quantile(self.sojourns, percentile)

    def late(self, packets: int, deadline: Seconds, dice: np.random.Generator) -> int:
        """How many of so many packets miss the deadline."""
        queued = dice.exponential(self.sojourns, (min(packets, _MOST_DRAWN), len(self.sojourns))).sum(axis=1)
        missed = np.count_nonzero(queued > deadline - self.delay + sum(self.sojourns))
        return round(packets * int(missed) / max(1, len(queued)))


class Queues:
    """Each follows x' = λ − μx / (1 + x), the fluid form of M/M/1, in the time of a lab at this scale."""

    def __init__(self, scale: float) -> None:
        self._scale = scale
        self._packets: dict[Place, float] = {}

    def advance(self, running: Configuration, rates: Mapping[str, BitsPerSecond]) -> dict[str, Passage]:
        """One second. A queue that the plan has left drains unseen, as a lab's does."""
        scenario, plan = running.scenario, running.plan
        model = evaluate(scenario.at_rates(rates), plan)
        queues = {("instance", *key): each for key, each in model.instances.items()}
        queues |= {("arc", *key): each for key, each in model.arcs.items()}
        self._packets = defaultdict(float, {key: self._packets.get(key, 0.0) for key in queues})
        passages = {key: self._serve(key, each, scenario.packet_bits) for key, each in queues.items()}

        def along(name: str, way: tuple[int, ...]) -> Passage:
            instances, arcs = plan.chains[name].queues(scenario.chains[name], way)
            met = [passages["instance", *each] for each in instances] + [
                passages["arc", *each] for each in arcs
            ]
            delay = sum(each.delay for each in met) + sum(scenario.arcs[arc].delay for arc in arcs)
            return Passage(
                delay, math.prod(each.delivered for each in met), tuple(each.delay for each in met)
            )

        return {
            name: max(
                (along(name, way) for way in chain.unfolded(plan.chains[name].shares).ways),
                key=partial(Passage.delay_at, percentile=chain.percentile),
            )
            for name, chain in scenario.chains.items()
        }

    def _serve(self, place: Place, queue: Queue, packet_bits: float) -> Passage:
        arriving, serving = (
            rate / packet_bits / self._scale / _STEPS for rate in (queue.load, queue.capacity)
        )
        room = max(LEAST_BACKLOG_FRAMES, BACKLOG_SECONDS * _STEPS * serving)  # as in the lab's VNFs
        held, waiting, dropped = self._packets[place], 0.0, 0.0
        for _ in range(_STEPS):
            # An implicit step, which is stable however fast the queue is: the root of a quadratic.
            offered = held + arriving
            half = (1 + serving - offered) / 2
            root = math.sqrt(half**2 + offered)
            held = offered / (root + half) if half > 0 else root - half
            dropped += max(0.0, held - room)
            held = min(held, room)
            waiting += held / _STEPS
        self._packets[place] = held
        delivered = 1 - dropped / (arriving * _STEPS) if dropped and arriving else 1.0
        return Passage((waiting + 1) * packet_bits / queue.capacity, max(0.0, delivered))
