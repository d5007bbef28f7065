"""The policies by name."""

from orchestrator.fitting.envelope import Rows, fit_envelope
from orchestrator.model.errors import InputError, suggestion
from orchestrator.model.scenario import Scenario
from orchestrator.model.trace import Trace
from orchestrator.policy.forecast import Forecast
from orchestrator.policy.interface import Policy
from orchestrator.policy.learning import LearnedForecast
from orchestrator.policy.proactive import Proactive
from orchestrator.policy.reactive import Reactive
from orchestrator.policy.settings import POLICY_NAMES, PolicySettings

_DEFAULTS = PolicySettings()


def make_policy(
    name: str, scenario: Scenario, settings: PolicySettings = _DEFAULTS, history: Trace | None = None
) -> Policy:
    """With a history, what is learned from it takes the place of the scenario's demands and schedule."""
    if name == "proactive":
        if history is None:
            return Proactive(
                scenario, settings, Forecast(scenario.envelope, scenario.schedule, settings.gamma)
            )
        return Proactive(scenario, settings, LearnedForecast(scenario, history, settings))
    if name == "reactive":
        if history is not None:
            scenario = scenario.with_envelope(fit_envelope(Rows.of(history), settings.coverage))
        return Reactive(scenario, settings, scenario.envelope)
    raise InputError(f'"{name}" is not a policy.{suggestion(name, POLICY_NAMES)}')
