"""A run's policy, and the first change that its store is given."""

import time

from orchestrator.daemon.control.changes import describe_changes
from orchestrator.daemon.control.planning import plan_exactly
from orchestrator.daemon.options import DaemonOptions
from orchestrator.daemon.state.machine import Change, Intent
from orchestrator.model.configuration import Configuration
from orchestrator.model.plan import Plan
from orchestrator.model.scenario import Scenario
from orchestrator.model.topology import Faults
from orchestrator.model.trace import Trace
from orchestrator.policy.interface import Policy
from orchestrator.policy.policies import make_policy
from orchestrator.policy.settings import PolicySettings


def policy_settings(options: DaemonOptions) -> PolicySettings:
    return PolicySettings() if options.hold is None else PolicySettings(hold=options.hold)


def read_history(scenario: Scenario, options: DaemonOptions) -> Trace | None:
    return options.trace_format.read(options.history, scenario.chains) if options.history else None


def new_policy(scenario: Scenario, options: DaemonOptions, history: Trace | None) -> Policy:
    return make_policy(
        options.policy, scenario, policy_settings(options), history and history.of(scenario.chains)
    )


def first_change(
    scenario: Scenario,
    options: DaemonOptions,
    history: Trace | None,
    running: Configuration | None = None,
    faults: Faults | None = None,
) -> Change:
    """Raises NoPlanError, with the reason, before anything has been started."""
    initial = new_policy(scenario, options, history).initial(time.time())
    target = plan_exactly(initial, running, faults or Faults(), options.algorithm)
    intent = Intent(scenario, target.scenario, target, faults or Faults())
    changes = describe_changes(running or Configuration(scenario, Plan()), target)
    if running:
        return Change(intent, "apply", f'Started with "{scenario.name}".', changes)
    return Change(intent, "start", f'The first plan for "{scenario.name}" is in force.', changes)
