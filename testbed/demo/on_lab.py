"""Runs each policy in a lab of its own."""

import contextlib
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

from headroom.orchestrator.daemon.client import Client
from headroom.orchestrator.daemon.views import Status
from headroom.orchestrator.model.errors import PluginError, UnfitError
from headroom.orchestrator.planners.budget import usable_cores
from headroom.orchestrator.policy.settings import POLICIES
from headroom.testbed.demo.run import Audience, Demo, Moment, PlanUpdate, Run
from headroom.testbed.lab.handle import Lab
from headroom.testbed.lab.network.scale import choose_scale

CPUS_FOR_A_LAB = 2
FIRST_RATES_SECONDS = 20.0  # for Prometheus to start and make its first scrapes
_POLL_SECONDS = 0.2
_BUSY_QUANTILE = 0.95  # of a chain's rates
LINGERING_SECONDS = 15.0  # how long a warning about the host outlasts the lab's own start
_QUOTA_FILES = (("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"))  # cgroup v2, and v1


def room_for_both() -> bool:
    """Two labs that compete for CPU would measure the host, not the policies."""
    cpus: float = usable_cores()
    for names in _QUOTA_FILES:
        with contextlib.suppress(OSError, ValueError):  # absent, or "max"
            words = " ".join(Path("/sys/fs/cgroup", name).read_text() for name in names).split()
            quota, period = map(int, words)
            cpus = min(cpus, quota / period) if quota > 0 else cpus
    return cpus >= 2 * CPUS_FOR_A_LAB


def run_in_turn(demo: Demo, audience: Audience) -> dict[str, Run]:
    """The second lab takes the first one's port, so an open page follows by itself."""
    runs = {}
    port = demo.options.port
    for policy in demo.policies:
        lab = _start(demo, policy, port, audience)
        try:
            port = urlsplit(lab.client.url).port
            runs[policy] = _play(demo, policy, lab, audience, threading.Event())
        finally:
            lab.down()
    return runs


def run_side_by_side(demo: Demo, audience: Audience) -> dict[str, Run]:
    labs = {}
    port = demo.options.port
    abandoned = threading.Event()
    with ThreadPoolExecutor(len(demo.policies)) as pool, contextlib.ExitStack() as cleanup:
        for number, policy in enumerate(demo.policies):
            own_port = port + number if port else port
            labs[policy] = _start(demo, policy, own_port, audience)
            cleanup.callback(labs[policy].down)
        cleanup.callback(abandoned.set)
        playing = {
            name: pool.submit(_play, demo, name, lab, audience, abandoned) for name, lab in labs.items()
        }
        for each in as_completed(playing.values()):
            each.result()  # the first failure ends both
        return {policy: each.result() for policy, each in playing.items()}


def _start(demo: Demo, policy: str, port: int | None, audience: Audience) -> Lab:
    options = replace(
        demo.options_for(policy),
        name=f"{demo.options.name}-{_short_name(demo, policy)}",
        port=port,
        scale=demo.options.scale or _scale(demo),
        tied=True,
    )
    return Lab.up(demo.scenario, options, lambda step: audience.preparing(policy, step))


def _short_name(demo: Demo, policy: str) -> str:
    """Fit for a lab's name, and unlike the other policy's."""
    names = [re.sub("[^a-z0-9]", "", POLICIES.choose(each).name.lower())[:20] for each in demo.policies]
    at = demo.policies.index(policy)
    is_distinct = bool(names[at]) and len(set(names)) == len(names)
    return names[at] if is_distinct else f"{names[at]}{at + 1}"


def _scale(demo: Demo) -> float:
    """For the traffic's busy stretch, so that the host carries the surge too. A lone spike does not count."""
    busy = {name: float(np.quantile(rates, _BUSY_QUANTILE)) for name, rates in demo.traffic.rates.items()}
    return max(choose_scale(demo.scenario), choose_scale(demo.scenario.at_rates(busy)))


def _play(demo: Demo, policy: str, lab: Lab, audience: Audience, abandoned: threading.Event) -> Run:
    client = lab.client
    status = _wait_for_rates(client)
    audience.serving(policy, client.url)
    log = _Log(client)
    bottleneck_seconds: list[float] = []
    extra_power: list[tuple[float, float]] = []
    advice = ["Free some CPU, or give a larger --scale."]

    def look(second: float, sent: int, received: int) -> None:
        if abandoned.is_set():
            raise UnfitError("The demo was stopped.")
        with contextlib.suppress(UnfitError):  # the packets go on while a daemon restarts
            now = client.status()
            late = [name for name, chain in now.chains.items() if chain.state not in ("ok", "unknown")]
            is_left_from_the_start = status.host_bottleneck and second <= LINGERING_SECONDS
            if now.host_bottleneck and not is_left_from_the_start:
                bottleneck_seconds.append(second)
                advice.extend(re.findall(r"Free some CPU.*--scale \d+\.", "\n".join(now.warnings)))
            if now.plan and now.power_w is not None:
                extra_power.append((second, round(now.power_w - now.plan["power_w"], 1)))
            news = log.read(time.time() - second, demo.traffic.seconds)
            audience.playing(policy, Moment(second, late, now.power_w or 0.0, news))

    packets = lab.play(demo.traffic.trace, demo.seed, progress=look)
    log.read(packets.started, demo.traffic.seconds)
    if bottleneck_seconds:
        log.warnings["host"] = (
            f"The host was the bottleneck for {len(bottleneck_seconds)} s, "
            f"so measured delays overstate the plan's. {advice[-1]}"
        )
    run = Run(
        log.initial,
        log.changes,
        packets,
        lab.scale,
        status.metrics_source,
        list(log.warnings.values()),
        extra_power,
    )
    audience.finished(policy, run)
    return run


def _wait_for_rates(client: Client) -> Status:
    """A policy that sees nothing decides nothing, and would win on reprovisionings."""
    deadline = time.monotonic() + FIRST_RATES_SECONDS
    while (status := client.status()).blind:
        if time.monotonic() > deadline:
            raise UnfitError(
                f"The policy gets no rates from {status.metrics_source}. "
                f"Have it scrape {client.url}/metrics every second, or leave out --prometheus."
            )
        time.sleep(_POLL_SECONDS)
    return status


class _Log:
    """The daemon's events, from the moment that this is made."""

    def __init__(self, client: Client) -> None:
        events = client.events()
        self.initial = client.plan(max(each.plan_id or 0 for each in events))
        self.changes: list[PlanUpdate] = []
        self.warnings: dict[str, str] = {}
        self._client = client
        self._seen = events[-1].id

    def read(self, started: float, seconds: int) -> list[PlanUpdate]:
        """The changes that are new. What follows the traffic's end does not count."""
        known = len(self.changes)
        for event in self._client.events(after=self._seen):
            second = max(0.0, event.time - started)
            if second > seconds:
                break
            if event.plan_id:
                running = self._client.plan(event.plan_id)
                self.changes.append(PlanUpdate(second, running, event.reason, event.message, event.changes))
            if event.kind == "warning" and event.reason in ("policy", "planner"):
                raise PluginError(event.message)  # the rest would be no comparison
            if event.kind in ("warning", "fault", "refusal") and event.reason != "host":
                self.warnings.setdefault(event.reason, f"At {second:.0f} s: {event.message}")
            if event.reason == "apply":
                self.warnings["apply"] = "The lab was changed by hand, so the comparison is not fair."
            self._seen = event.id
        return self.changes[known:]
