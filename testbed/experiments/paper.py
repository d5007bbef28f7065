"""The paper's experiments as studies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

from headroom.orchestrator.formats.text import write_atomically
from headroom.testbed.experiments.campaign import Campaign, Job
from headroom.testbed.experiments.checkpoint import Checkpoint
from headroom.testbed.experiments.design import Experiment, Sample
from headroom.testbed.experiments.figure import figure_png
from headroom.testbed.experiments.summary import Summary, summarise
from headroom.testbed.experiments.tables import points_csv, runs_csv
from headroom.testbed.experiments.trial import Trial, TrialOutcome, run_trial
from headroom.testbed.experiments.version import version


def paper_campaign(wanted: Sequence[tuple[Experiment, Sample]], folder: Path) -> Campaign[Summary]:
    checkpoint = Checkpoint(folder / "runs" / "journal.jsonl", version())
    return Campaign([_Figure(*each) for each in wanted], folder, checkpoint)


@dataclass(frozen=True)
class _Figure:
    experiment: Experiment
    sample: Sample

    @property
    def name(self) -> str:
        return self.experiment.name

    @cached_property
    def trials(self) -> list[Trial]:
        """Cheap and dear trials alternate, so the share done is a fair guide to the time left."""
        cells = self.experiment.trials(self.sample).values()
        return list(dict.fromkeys(trial for profile in zip(*cells, strict=True) for trial in profile))

    def job(self, trial: Trial) -> Job:
        return partial(run_trial, trial)

    def write(self, outcomes: Mapping[Trial, TrialOutcome], folder: Path) -> Summary:
        summary = summarise(self.experiment, self.sample, outcomes)
        write_atomically(folder / "runs" / f"{self.name}.csv", runs_csv(summary))
        write_atomically(folder / f"{self.name}.csv", points_csv(summary))
        write_atomically(folder / f"{self.name}.png", figure_png(summary))
        return summary
