"""What an experiment is: planners, a setting that varies, and what is measured."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from headroom.testbed.experiments.trial import Trial

MAX_PROFILES = 10_000  # also the distance between the profiles of one seed and the next


@dataclass(frozen=True)
class Sample:
    """A larger sample with the same seed begins with the profiles and vectors of a smaller one."""

    profiles: int
    vectors: int = 0
    seed: int = 0
    upsilon: int = 1  # of the rounding planners, unless it is what the experiment varies

    @property
    def profile_seeds(self) -> range:
        return range(self.seed * MAX_PROFILES, self.seed * MAX_PROFILES + self.profiles)


@dataclass(frozen=True)
class Axis:
    field: str  # of Trial
    label: str
    values: tuple[float, ...]
    to_scale: bool = True  # False spaces the values evenly


@dataclass(frozen=True)
class Measure:
    field: str  # of TrialOutcome
    label: str
    unit: str

    @property
    def is_share(self) -> bool:
        return self.unit == "%"


@dataclass(frozen=True)
class Baseline:
    """What each point is compared with, profile by profile. None is the point's own series, or its own x."""

    label: str
    series: str | None = None
    x: float | None = None


@dataclass(frozen=True)
class Experiment:
    name: str
    title: str
    axis: Axis
    series: Mapping[str, Trial]  # by label, each with the axis and the sample still to be filled in
    measures: tuple[Measure, ...]
    baseline: Baseline
    default: Sample

    def trials(self, sample: Sample) -> dict[tuple[str, float], list[Trial]]:
        """For each series and x, one trial per profile."""
        return {
            (label, x): [self._trial(template, x, sample, profile) for profile in sample.profile_seeds]
            for label, template in self.series.items()
            for x in self.axis.values
        }

    def _trial(self, template: Trial, x: float, sample: Sample, profile: int) -> Trial:
        chosen: dict[str, Any] = {"upsilon": sample.upsilon, self.axis.field: x}
        if not template.rounds:
            del chosen["upsilon"]  # it has none, so one run serves every Υ
        return replace(template, profile=profile, vectors=sample.vectors, **chosen)
