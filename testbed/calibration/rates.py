"""From measured rates to a scenario's efficiencies and core rates. Pure."""

from collections.abc import Mapping
from dataclasses import replace

from orchestrator.model.scenario import Scenario
from orchestrator.model.units import BitsPerSecond


def calibrated(
    scenario: Scenario, server: str, rates: Mapping[str, BitsPerSecond], speeds: Mapping[str, float]
) -> Scenario:
    """`rates` are per core of `server`, by VNF. `speeds` are other servers' cores, as multiples of those.

    The fastest VNF gets efficiency 1. A VNF that was not measured keeps its rate on `server`, and a server
    that was not measured keeps its speed relative to it.
    """
    every = {name: scenario.core_capacity(name, server) for name in scenario.vnfs} | dict(rates)
    fastest, was = _rounded(max(every.values())), scenario.servers[server].core_rate
    return replace(
        scenario,
        vnfs={
            name: replace(vnf, efficiency=min(1.0, _rounded(every[name] / fastest)))
            for name, vnf in scenario.vnfs.items()
        },
        servers={
            name: replace(each, core_rate=_rounded(fastest * speeds.get(name, each.core_rate / was)))
            for name, each in scenario.servers.items()
        },
    )


def _rounded(figure: float) -> float:
    return float(f"{figure:.3g}")
