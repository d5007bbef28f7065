"""Runs the daemon's policies and planner against the model's queues, where no lab can run."""

import time
from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np

from headroom.orchestrator.daemon.control.changes import describe_changes
from headroom.orchestrator.daemon.control.initial import first_change, policy_settings
from headroom.orchestrator.model.configuration import Configuration
from headroom.orchestrator.model.plan import Plan
from headroom.orchestrator.model.scenario import Scenario
from headroom.orchestrator.model.trace import Floats
from headroom.orchestrator.planners import solve
from headroom.orchestrator.policy.interface import Decision, Observation, PlanningOutcome
from headroom.orchestrator.policy.planner_settings import demo_options
from headroom.orchestrator.policy.policies import make_policy
from headroom.orchestrator.policy.power.simulation import SimulatedServers
from headroom.orchestrator.policy.shedding import Shedding
from headroom.testbed.demo.queues import Queues
from headroom.testbed.demo.run import Audience, Demo, Moment, PlanUpdate, Run
from headroom.testbed.lab.order import ChainTraffic, TrafficReport

CHANGE_SECONDS = 2  # from a decision to traffic on its plan, about as in the lab
REAL_DEADLINE = 0.2  # the default scale stretches the tightest deadline to this, about as the lab's does


def simulate(demo: Demo, audience: Audience) -> dict[str, Run]:
    runs = {}
    for policy in demo.policies:
        audience.preparing(policy, f"Planning with {demo.options.algorithm}")
        runs[policy] = _Simulation(demo, policy).play(audience)
        audience.finished(policy, runs[policy])
    return runs


def _counts(scenario: Scenario, chain: str, means: Floats, rng: np.random.Generator) -> list[int]:
    """The packets of each second. A curve's bursts are taken at their size at its middle load."""
    burst = scenario.chains[chain].burst
    packets = burst.sizes[len(burst.sizes) // 2] / scenario.packet_bits_of(chain) if burst else 1.0
    if packets <= 1:
        return list(map(int, rng.poisson(means)))
    bursts = rng.poisson(means / packets)
    beyond_the_first = rng.negative_binomial(np.maximum(1, bursts), 1 / packets) * (bursts > 0)
    return list(map(int, bursts + beyond_the_first))


def _with_real_bursts(running: Configuration, stated: Scenario) -> Configuration:
    """What a policy has come to believe of the bursts does not change them."""
    chains = running.scenario.chains
    if all(chain.burst == stated.chains[name].burst for name, chain in chains.items()):
        return running
    real = {name: replace(chain, burst=stated.chains[name].burst) for name, chain in chains.items()}
    return replace(running, scenario=replace(running.scenario, chains=real))


class _Simulation:
    def __init__(self, demo: Demo, policy: str) -> None:
        scenario = demo.scenario
        settings = policy_settings(demo.options_for(policy))
        tightest = min(chain.deadline for chain in scenario.chains.values())
        self._demo = demo
        self._name = policy
        self._started = time.time()
        self._scale = demo.options.scale or max(1.0, float(f"{REAL_DEADLINE / tightest:.1g}"))
        self._policy = Shedding(make_policy(policy, scenario, settings, seed=demo.seed), scenario)
        initial = self._policy.initial(self._started)
        self._running = Configuration(initial, self._plan(initial, None))
        if not self._running.plan.found:  # try as hard as a lab does, which also gives the reason
            self._running = first_change(scenario, demo.options_for(policy), None).intent.target
        self._servers = SimulatedServers(scenario, self._running)
        self._under_way: tuple[int, Decision, PlanningOutcome] | None = None
        self._warnings: dict[str, str] = {}

    def _plan(
        self, scenario: Scenario, running: Plan | None, admit: bool = False, tidy: bool = False
    ) -> Plan:
        algorithm = self._demo.options.algorithm
        return solve(scenario, demo_options(algorithm, scenario, running, admit=admit, tidy=tidy))

    def play(self, audience: Audience) -> Run:
        scenario = self._demo.scenario
        traffic = self._demo.traffic
        initial = self._running
        queues = Queues(self._scale)
        changes = []
        packet = {name: scenario.packet_bits_of(name) * self._scale for name in scenario.chains}
        rng = np.random.default_rng(self._demo.seed)
        sent = {
            name: _counts(scenario, name, rates / packet[name], rng) for name, rates in traffic.rates.items()
        }
        received = defaultdict(list)
        delays = defaultdict(list)
        missed = defaultdict(list)
        extra_power = []
        for second in range(traffic.seconds):
            changes += (news := self._finish_change(second))
            self._servers.advance(second, self._running)
            extra = self._servers.extra_power(self._running.plan.servers_on)
            extra_power.append((float(second), extra))
            offered = {name: traffic.rates[name][second] for name in sent}
            let_in = scenario.let_in(offered)
            passages = queues.advance(_with_real_bursts(self._running.served, scenario), let_in)
            for name, passage in passages.items():
                metered = let_in[name] / offered[name] if offered[name] else 1.0
                received[name].append(round(sent[name][second] * metered * passage.delivered))
                delays[name].append(passage.delay if received[name][-1] else None)
                if scenario.chains[name].percentile:
                    missed[name].append(passage.late(received[name][-1], scenario.chains[name].deadline, rng))
            shed = list(self._running.plan.rejected)
            for name in shed:
                received[name].append(0)
                delays[name].append(None)
                if scenario.chains[name].percentile:
                    missed[name].append(0)
            counted = {name: counts[second] * packet[name] for name, counts in sent.items()}
            probed = {
                name: each.delay_at(scenario.chains[name].percentile) for name, each in passages.items()
            }
            self._observe(
                second + 1, Observation(self._started + second + 1, 1.0, counted, probed, self._scale)
            )
            late = [name for name, delay in probed.items() if delay > scenario.chains[name].deadline]
            audience.playing(
                self._name, Moment(second + 1, late + shed, (self._running.plan.power_w or 0.0) + extra, news)
            )
        chains = {
            name: ChainTraffic(
                sent_by_interval=counts,
                received_by_interval=received[name],
                delay_by_interval=delays[name],
                duplicates=0,
                late_by_interval=missed[name],
            )
            for name, counts in sent.items()
        }
        packets = TrafficReport(started=self._started, interval=1.0, chains=chains)
        return Run(
            initial, changes, packets, self._scale, "the model", list(self._warnings.values()), extra_power
        )

    def _observe(self, second: int, observation: Observation) -> None:
        observation = observation.let_in(self._running.scenario)
        is_free = self._under_way is None
        after_boot = self._servers.due_decision() if is_free else None
        decision = self._policy.observe(observation, self._running, is_free and not after_boot) or after_boot
        self._servers.keep_ready(
            self._policy.readiness(observation, self._running), self._running, self._plan
        )
        if decision:
            outcome = self._servers.plan(
                decision,
                self._running,
                partial(self._plan, tidy=decision.may_tidy),
                partial(self._plan, admit=True),
            )
            self._under_way = second + CHANGE_SECONDS, decision, outcome

    def _finish_change(self, second: int) -> list[PlanUpdate]:
        if self._under_way is None or second < self._under_way[0]:
            return []
        (_, decision, outcome) = self._under_way
        self._under_way = None
        if decision.reason != "boot":
            self._policy.settle(decision, outcome)
        if outcome.fallback:
            self._warnings.setdefault(
                "fallback" if outcome.running else "no plan", f"At {second} s: {outcome.fallback}"
            )
        if outcome.running is None or outcome.running == self._running:
            return []
        steps = describe_changes(self._running, outcome.running)
        self._running = outcome.running
        message = " ".join(filter(None, (decision.detail, outcome.fallback)))
        return [PlanUpdate(second, self._running, decision.reason, message, steps)]
