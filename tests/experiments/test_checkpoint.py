from dataclasses import fields, replace

import pytest

from headroom.orchestrator.model.errors import InputError
from headroom.testbed.experiments.catalogue import EXPERIMENTS
from headroom.testbed.experiments.checkpoint import Checkpoint
from headroom.testbed.experiments.design import Sample
from headroom.testbed.experiments.paper import paper_campaign
from headroom.testbed.experiments.trial import Trial, TrialOutcome
from headroom.testbed.experiments.version import source_digest

VERSION = {"headroom": "1.0", "source": "abc"}
OUTCOME = TrialOutcome("optimal", 0.25, power_w=1234.56789, cores=30)


def test_what_was_added_is_read_back_exactly(tmp_path):
    trial = Trial("large", 7, "margin", 0.5, 30, 0.075, 100, 3, 0.25, 200)
    assert all(getattr(trial, field.name) != field.default for field in fields(Trial))
    Checkpoint(tmp_path / "checkpoint", VERSION).add(trial, OUTCOME)
    assert Checkpoint(tmp_path / "checkpoint", VERSION).outcomes == {trial: OUTCOME}


@pytest.mark.parametrize("changed", VERSION)
def test_another_version_reuses_nothing(tmp_path, changed):
    Checkpoint(tmp_path / "checkpoint", VERSION).add(Trial(), OUTCOME)
    checkpoint = Checkpoint(tmp_path / "checkpoint", {**VERSION, changed: "new"})
    assert (checkpoint.outcomes, checkpoint.outdated) == ({}, 1)


def test_an_edit_to_a_planner_is_another_version(tmp_path):
    planner = tmp_path / "orchestrator/planners/search/moves.py"
    planner.parent.mkdir(parents=True)
    planner.write_text("PACE = 1\n")
    before = source_digest(tmp_path)
    planner.write_text("PACE = 2\n")
    assert source_digest(tmp_path) != before


def test_a_line_cut_off_anywhere_costs_that_trial_alone(tmp_path):
    path = tmp_path / "checkpoint"
    checkpoint = Checkpoint(path, VERSION)
    checkpoint.add(Trial(profile=1), OUTCOME)
    checkpoint.add(Trial(profile=2), OUTCOME)
    whole = path.read_bytes()
    for length in range(whole.index(b"\n") + 1, len(whole) - 1, 17):
        path.write_bytes(whole[:length])
        Checkpoint(path, VERSION).add(Trial(profile=3), OUTCOME)
        assert [trial.profile for trial in Checkpoint(path, VERSION).outcomes] == [1, 3]


def test_damaged_lines_are_passed_over(tmp_path):
    path = tmp_path / "checkpoint"
    Checkpoint(path, VERSION).add(Trial(), OUTCOME)
    good = path.read_bytes()
    wrong = good.replace(b"1234.56789", b'"a lot"')
    path.write_bytes(b"\0\0\xff\n[]\n7\n{}\n" + b"[" * 100_000 + b"\n" + good + wrong)
    assert Checkpoint(path, VERSION).outcomes == {Trial(): OUTCOME}


def test_a_file_in_place_of_the_folder_is_refused_before_any_work(tmp_path):
    (tmp_path / "runs").touch()
    with pytest.raises(InputError, match="runs: cannot be written: it is not a folder"):
        Checkpoint(tmp_path / "runs" / "checkpoint", VERSION)


@pytest.mark.parametrize(
    ("change", "profiles_to_run"),
    [({}, set()), ({"profiles": 3}, {2}), ({"vectors": 11}, {0, 1}), ({"seed": 1}, {10_000, 10_001})],
)
def test_only_the_same_trials_are_reused(tmp_path, change, profiles_to_run):
    sample = Sample(profiles=2, vectors=10)
    first = paper_campaign([(EXPERIMENTS["fig4a"], sample)], tmp_path)
    for trial in first.waiting:
        first.checkpoint.add(trial, OUTCOME)
    second = paper_campaign([(EXPERIMENTS["fig4b"], replace(sample, **change))], tmp_path)
    assert {trial.profile for trial in second.waiting} == profiles_to_run
