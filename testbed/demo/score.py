"""Judges a run by its packets and by the plans that were in force, whatever the policy believed."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

from headroom.orchestrator.model.configuration import Configuration
from headroom.orchestrator.model.evaluator import evaluate
from headroom.orchestrator.model.units import BitsPerSecond, Seconds, Watts
from headroom.testbed.demo.run import Demo, PlanUpdate, Run
from headroom.testbed.lab.order import ChainTraffic

# A deadline bounds a mean or a share of many packets. A policy acts on no shorter a window.
INTERVAL_SECONDS = 3


@dataclass(frozen=True)
class ChainInterval:
    rate: BitsPerSecond
    delay: Seconds | None  # None if nothing was sent, and infinite if nothing arrived
    model_delay: Seconds  # at the observed rates, and infinite if they reach a capacity
    deadline: Seconds
    overloaded: bool
    too_many_late: bool | None = None  # for a chain with a percentile; its delays here are still means

    @property
    def late(self) -> bool:
        if self.delay is None:
            return False
        if self.overloaded:
            return True
        if self.too_many_late is not None:
            return self.too_many_late
        return self.delay > self.deadline


@dataclass(frozen=True)
class Interval:
    start: int
    end: int
    chains: Mapping[str, ChainInterval]

    @property
    def late(self) -> bool:
        return any(chain.late for chain in self.chains.values())

    @property
    def worst(self) -> float:
        """The highest delay of any chain, in deadlines."""
        return max((chain.delay or 0.0) / chain.deadline for chain in self.chains.values())


@dataclass(frozen=True)
class Score:
    run: Run
    intervals: Sequence[Interval]
    power: Sequence[tuple[float, Watts]]  # from each of these seconds on

    @property
    def seconds(self) -> int:
        return self.intervals[-1].end

    @property
    def late_fraction(self) -> float:
        return fmean(each.late for each in self.intervals)

    @property
    def late_seconds(self) -> int:
        return sum(each.end - each.start for each in self.intervals if each.late)

    @property
    def lost(self) -> int:
        return self.run.packets.sent - self.run.packets.received

    @property
    def reprovisions(self) -> list[PlanUpdate]:
        return [change for change in self.run.changes if change.steps]

    @property
    def mean_power(self) -> Watts:
        spans = pairwise([*self.power, (self.seconds, 0.0)])
        return sum(watts * (stop - start) for (start, watts), (stop, _) in spans) / self.seconds

    def delays(self, chain: str) -> tuple[Seconds | None, Seconds | None]:
        """Measured and modelled, over the intervals in which the chain had traffic and was not overloaded."""
        seen = [each.chains[chain] for each in self.intervals]
        seen = [each for each in seen if each.delay and not each.overloaded and each.model_delay < math.inf]
        return _mean(each.delay or 0.0 for each in seen), _mean(each.model_delay for each in seen)


def score(demo: Demo, run: Run) -> Score:
    seconds = demo.traffic.seconds
    # A remainder joins the last interval: alone it would be too short for a mean.
    edges = [*range(0, max(1, seconds - INTERVAL_SECONDS + 1), INTERVAL_SECONDS), seconds]
    intervals = [_interval(demo, run, start, end) for start, end in pairwise(edges)]
    return Score(run, intervals, _power_over_time(run, seconds))


def _power_over_time(run: Run, seconds: int) -> list[tuple[float, Watts]]:
    """A step for each change, and for each server that goes on or off without one."""
    planned = [(each.second, plan_power(each.running), None) for each in run.changes]
    extras = [(second, None, watts) for second, watts in run.extra_power if second < seconds]
    of_the_plan = plan_power(run.initial)
    extra = 0.0
    steps = [(0.0, of_the_plan)]
    for second, new_plan, new_extra in sorted([*planned, *extras], key=lambda each: each[0]):
        if new_extra == extra:
            continue
        if new_plan is not None:
            of_the_plan = new_plan
        if new_extra is not None:
            extra = new_extra
        steps.append((second, of_the_plan + extra))
    return steps


def plan_power(running: Configuration) -> Watts:
    return running.plan.power_w or evaluate(running.scenario, running.plan).power_w


def _interval(demo: Demo, run: Run, start: int, end: int) -> Interval:
    counted = run.packets.chains
    packet = {name: demo.scenario.packet_bits_of(name) * run.scale for name in counted}
    rates = {
        name: sum(each.sent_by_interval[start:end]) * packet[name] / (end - start)
        for name, each in counted.items()
    }
    # Overload is judged at the rates offered. By the counts, noise alone would condemn a tight plan.
    offered = {name: float(each[start:end].mean()) for name, each in demo.traffic.rates.items()}
    plans = run.in_force(start, end)
    observed = _model_delays(plans, rates)
    expected = _model_delays(plans, offered)
    chains = {}
    for name, chain in demo.scenario.chains.items():
        delay = _mean_delay(counted[name], start, end)
        overloaded = math.inf in (delay, expected[name])
        missed = None if chain.percentile is None else _misses(counted[name], start, end, chain.percentile)
        chains[name] = ChainInterval(rates[name], delay, observed[name], chain.deadline, overloaded, missed)
    return Interval(start, end, chains)


def _model_delays(plans: Sequence[Configuration], rates: Mapping[str, BitsPerSecond]) -> dict[str, Seconds]:
    """Where the plan changes inside an interval, a chain is judged by the one that serves it worse."""
    models = [evaluate(each.scenario.at_rates(rates), each.plan).chains for each in plans]
    worst = {}
    for name in rates:
        worst[name] = max(each[name].mean if name in each else math.inf for each in models)
    return worst


def _mean_delay(packets: ChainTraffic, start: int, end: int) -> Seconds | None:
    if not any(packets.sent_by_interval[start:end]):
        return None
    counts = packets.received_by_interval[start:end]
    delays = packets.delay_by_interval[start:end]
    total = sum(count * (delay or 0.0) for count, delay in zip(counts, delays, strict=True))
    return total / sum(counts) if any(counts) else math.inf


def _misses(packets: ChainTraffic, start: int, end: int, percentile: float) -> bool:
    on_time = sum(packets.received_by_interval[start:end]) - sum(packets.late_by_interval[start:end])
    return on_time < percentile * sum(packets.sent_by_interval[start:end])


def _mean(values: Iterable[float]) -> float | None:
    known = list(values)
    return fmean(known) if known else None
