"""The planners. `solve` is the way in; it imports a planner, and a solver, only when one is used."""

from dataclasses import replace

from orchestrator.model.envelope import Demand, Envelope
from orchestrator.model.plan import Plan
from orchestrator.model.scenario import Scenario
from orchestrator.planners.options import ALGORITHMS, Options, Progress

__all__ = ["ALGORITHMS", "Options", "Progress", "planned_for", "solve"]

_DEFAULTS = Options()


def solve(scenario: Scenario, options: Options = _DEFAULTS) -> Plan:
    """A valid plan with the evaluator's figures, or one whose status and reason say why there is none.

    A plug-in that raises, hangs or returns nonsense is a PluginError.
    """
    from orchestrator.planners.dispatch import run_planner

    return replace(run_planner(planned_for(scenario, options), options), algorithm=options.choice.label)


def planned_for(scenario: Scenario, options: Options) -> Scenario:
    """What a plan is valid for. `margin` trades the envelope for Γ = 0 at rates of r̄ + ρ r̂."""
    if options.algorithm != "margin":
        return scenario
    raised = {
        name: Demand(chain.rate + options.rho * chain.deviation, chain.deviation)
        for name, chain in scenario.chains.items()
    }
    return scenario.with_envelope(Envelope(raised, 0.0))
