"""Runs experiments: each trial that is not in the checkpoint once, and each figure as soon as it is whole."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from pathlib import Path

from orchestrator.formats.text import write_atomically
from testbed.experiments.checkpoint import Checkpoint
from testbed.experiments.design import Experiment, Sample
from testbed.experiments.figure import figure_png
from testbed.experiments.summary import Summary, summarise
from testbed.experiments.tables import points_csv, runs_csv
from testbed.experiments.trial import Outcome, Trial
from testbed.experiments.version import version

Runner = Callable[[Sequence[Trial]], Generator[tuple[Trial, Outcome], None, None]]


class Campaign:
    def __init__(self, wanted: Sequence[tuple[Experiment, Sample]], folder: Path) -> None:
        self.folder = folder
        self.checkpoint = Checkpoint(folder / "runs" / "journal.jsonl", version())
        self._wanted = list(wanted)
        needs = {experiment.name: _by_profile(experiment, sample) for experiment, sample in wanted}
        self.trials = list(dict.fromkeys(trial for trials in needs.values() for trial in trials))
        self.sizes = {name: len(trials) for name, trials in needs.items()}
        self.missing = {name: set(trials) - self.checkpoint.outcomes.keys() for name, trials in needs.items()}

    @property
    def waiting(self) -> list[Trial]:
        return [trial for trial in self.trials if trial not in self.checkpoint.outcomes]

    def run(self, runner: Runner, on_trial: Callable[[], None]) -> Iterator[Summary]:
        """Each experiment's summary, once its files are written."""
        yield from self._write_finished()
        if not (waiting := self.waiting):
            return
        with closing(runner(waiting)) as finished:
            for trial, outcome in finished:
                self.checkpoint.add(trial, outcome)
                for missing in self.missing.values():
                    missing.discard(trial)
                on_trial()
                yield from self._write_finished()

    def _write_finished(self) -> Iterator[Summary]:
        for experiment, sample in [each for each in self._wanted if not self.missing[each[0].name]]:
            self._wanted.remove((experiment, sample))
            summary = summarise(experiment, sample, self.checkpoint.outcomes)
            write_atomically(self.folder / "runs" / f"{experiment.name}.csv", runs_csv(summary))
            write_atomically(self.folder / f"{experiment.name}.csv", points_csv(summary))
            write_atomically(self.folder / f"{experiment.name}.png", figure_png(summary))
            yield summary


def _by_profile(experiment: Experiment, sample: Sample) -> list[Trial]:
    """Cheap and dear trials alternate, so the share done is a fair guide to the time left."""
    cells = experiment.trials(sample).values()
    return list(dict.fromkeys(trial for profile in zip(*cells, strict=True) for trial in profile))
