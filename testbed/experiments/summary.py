"""From outcomes to the points of a figure, with 95% confidence intervals across profiles."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from headroom.orchestrator.model.plan import Status
from headroom.testbed.experiments.design import Experiment, Measure, Sample
from headroom.testbed.experiments.paired import Paired, paired, shared_cases
from headroom.testbed.experiments.trial import Trial, TrialOutcome


@dataclass(frozen=True)
class FigurePoint(Paired):
    series: str
    x: float
    measure: Measure
    statuses: Counter[Status]  # of every profile, compared or not


@dataclass(frozen=True)
class Summary:
    experiment: Experiment
    sample: Sample
    points: Sequence[FigurePoint]
    runs: Mapping[Trial, TrialOutcome]
    compared: frozenset[int]  # the seeds of the profiles behind the estimates

    @property
    def statuses(self) -> Counter[Status]:
        return Counter(outcome.status for outcome in self.runs.values())


def summarise(experiment: Experiment, sample: Sample, outcomes: Mapping[Trial, TrialOutcome]) -> Summary:
    """Every point averages the same profiles: those with a plan at each point that has any."""
    cells = experiment.trials(sample)
    planned = {
        cell: {trial.profile: outcomes[trial] for trial in trials if outcomes[trial].found}
        for cell, trials in cells.items()
    }
    compared = shared_cases(planned.values())

    def values(cell: tuple[str, float], measure: Measure) -> list[float]:
        return [getattr(each, measure.field) for seed, each in planned[cell].items() if seed in compared]

    def point(series: str, x: float, measure: Measure) -> FigurePoint:
        baseline = experiment.baseline
        baseline_series = baseline.series or series
        baseline_x = x if baseline.x is None else baseline.x
        result = paired(values((series, x), measure), values((baseline_series, baseline_x), measure), measure)
        statuses = Counter(outcomes[trial].status for trial in cells[series, x])
        return FigurePoint(result.value, result.difference, result.compared, series, x, measure, statuses)

    points = [point(series, x, measure) for measure in experiment.measures for series, x in cells]
    runs = {trial: outcomes[trial] for trials in cells.values() for trial in trials}
    return Summary(experiment, sample, points, runs, compared)
