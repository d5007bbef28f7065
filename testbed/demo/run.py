"""What one policy's run is given, what it tells on its way, and what it leaves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from headroom.orchestrator.model.configuration import Configuration
from headroom.orchestrator.model.scenario import Scenario
from headroom.orchestrator.policy.settings import POLICIES
from headroom.testbed.demo.traffic import Traffic
from headroom.testbed.lab.options import LabOptions
from headroom.testbed.lab.order import TrafficReport


@dataclass(frozen=True)
class Demo:
    """All of it is the same for both policies."""

    scenario: Scenario
    traffic: Traffic
    seed: int
    options: LabOptions
    simulated: bool = False
    policies: tuple[str, str] = ("reactive", "proactive")  # the rival first: a problem before its remedy

    def options_for(self, policy: str) -> LabOptions:
        choice = POLICIES.choose(policy)
        target = self.options.target_late if choice.built_in and choice.name == "proactive" else None
        return replace(self.options, policy=policy, target_late=target)


@dataclass(frozen=True)
class PlanUpdate:
    """A plan, or only an envelope, coming into force."""

    second: float
    running: Configuration
    reason: str
    message: str
    steps: Sequence[str]  # empty if nothing that is deployed changed


@dataclass(frozen=True)
class Run:
    initial: Configuration
    changes: Sequence[PlanUpdate]
    packets: TrafficReport  # by the second
    scale: float
    metrics_source: str
    warnings: Sequence[str] = ()
    extra_power: Sequence[tuple[float, float]] = ()  # of unused servers that are on, from each second

    def in_force(self, start: float, end: float) -> list[Configuration]:
        earlier = [self.initial, *(each.running for each in self.changes if each.second <= start)]
        return [earlier[-1], *(each.running for each in self.changes if start < each.second < end)]


@dataclass(frozen=True)
class Moment:
    """How a run looks while it plays. The score comes later, from the packets."""

    second: float
    late: Sequence[str]
    power_w: float
    changes: Sequence[PlanUpdate] = ()  # since the last moment


class Audience:
    """Is told how each policy's run goes, perhaps from several threads. This one ignores it."""

    def preparing(self, policy: str, step: str) -> None: ...

    def serving(self, policy: str, url: str) -> None: ...

    def playing(self, policy: str, moment: Moment) -> None: ...

    def finished(self, policy: str, run: Run) -> None: ...
