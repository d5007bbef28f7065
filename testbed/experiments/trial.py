"""One planner on one demand profile: the unit of work, and of what is kept for resuming."""

import time
from dataclasses import dataclass, replace
from functools import cache
from random import Random

from headroom.orchestrator.model.evaluator import evaluate
from headroom.orchestrator.model.plan import Plan, Status
from headroom.orchestrator.model.scenario import Scenario
from headroom.orchestrator.planners import Options, planned_for, solve
from headroom.orchestrator.planners.options import ROUNDING_ALGORITHMS
from headroom.testbed import settings

# Work, not time, limits a planner, so that a result does not depend on the machine or on its load.
WORK_LIMIT = 300_000
_AUTO_WORK_LIMITS = {"small": 100_000, "large": 150_000}


@dataclass(frozen=True)
class Trial:
    """Everything that decides an outcome, apart from the code."""

    setting: str = "small"
    profile: int = 0  # the seed of the nominal rates, the demand vectors and the search
    algorithm: str = "sodl"
    gamma: float = 1
    deviation_percent: float = 20
    deadline_ms: float = 0.2
    lambda_w_per_ms: float | None = None  # None makes deadlines hard
    upsilon: int = 1
    rho: float | None = None  # of margin alone
    vectors: int = 0  # random demand vectors to try on the plan

    @property
    def rounds(self) -> bool:
        return self.algorithm in ROUNDING_ALGORITHMS

    def scenario(self) -> Scenario:
        drawn = settings.SETTINGS[self.setting](self.profile, self.gamma, self.deviation_percent / 100)
        penalty = None if self.lambda_w_per_ms is None else self.lambda_w_per_ms * 1e3
        return replace(settings.with_deadline(drawn, self.deadline_ms / 1e3), lateness_penalty=penalty)

    def options(self) -> Options:
        work = _AUTO_WORK_LIMITS[self.setting] if self.algorithm == "auto" else WORK_LIMIT
        options = Options(
            self.algorithm, work_limit=work, seed=self.profile, upsilon=self.upsilon, workers=1, explain=False
        )
        return options if self.rho is None else replace(options, rho=self.rho)


@dataclass(frozen=True)
class TrialOutcome:
    """The evaluator's figures for a trial's plan. They are None where there is no plan."""

    status: Status
    cpu_seconds: float
    repairs: int = 0
    power_w: float | None = None
    objective_w: float | None = None
    lower_bound_w: float | None = None
    cores: int | None = None
    servers: int | None = None
    late_percent: float | None = None  # of the chains, at the envelope's worst loads
    carried_percent: float | None = None  # of the demand vectors

    @property
    def found(self) -> bool:
        return self.power_w is not None


def run_trial(trial: Trial) -> TrialOutcome:
    """Times the whole process, so a process runs one trial at a time."""
    scenario = trial.scenario()
    options = trial.options()
    load_planner(trial.algorithm)
    start = time.process_time()
    plan = solve(scenario, options)
    seconds = time.process_time() - start
    if not plan.found:
        return TrialOutcome(plan.status, seconds, plan.repairs)
    evaluation = evaluate(planned_for(scenario, options), plan)
    return TrialOutcome(
        plan.status,
        seconds,
        plan.repairs,
        power_w=evaluation.power_w,
        objective_w=evaluation.objective,
        lower_bound_w=plan.lower_bound,
        cores=sum(plan.instances.values()),
        servers=len(plan.granted),
        late_percent=100 * sum(chain.late for chain in evaluation.chains.values()) / len(scenario.chains),
        carried_percent=carried_percent(scenario, plan, trial.vectors, trial.profile),
    )


def carried_percent(scenario: Scenario, plan: Plan, vectors: int, seed: int) -> float | None:
    """How often the plan breaks no limit when each rate is uniform in r̄ ± r̂, whatever Γ allows.

    The draws depend on the seed alone, so every plan for one profile meets the same ones.
    """
    random = Random(f"vectors {seed}")
    carried = 0
    for _ in range(vectors):
        rates = {
            name: chain.rate + random.uniform(-1, 1) * chain.deviation
            for name, chain in scenario.chains.items()
        }
        carried += evaluate(scenario.at_rates(rates), plan).valid
    return 100 * carried / vectors if vectors else None


@cache
def load_planner(algorithm: str) -> None:
    """A planner imports its solver on first use, which is no part of its running time."""
    solve(settings.small(0), Options(algorithm, work_limit=1, workers=1, explain=False))
