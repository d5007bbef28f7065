import csv
import io
import math

import pytest
from PIL import Image

from headroom.testbed.experiments.catalogue import EXPERIMENTS, FULL, POWER
from headroom.testbed.experiments.design import Axis, Baseline, Experiment, Sample
from headroom.testbed.experiments.figure import figure_png
from headroom.testbed.experiments.paired import estimate
from headroom.testbed.experiments.summary import summarise
from headroom.testbed.experiments.tables import points_csv, runs_csv
from headroom.testbed.experiments.trial import Trial, TrialOutcome


def summary_of(powers, baseline=None):
    """`powers` gives, for each planner and Γ, each profile's watts, or its status where it has no plan."""
    series = {name: Trial(algorithm=name) for name, _ in powers}
    axis = Axis("gamma", "Γ", tuple(dict.fromkeys(gamma for _, gamma in powers)))
    sample = Sample(len(next(iter(powers.values()))))
    baseline = baseline or Baseline("sodl", series="sodl")
    outcomes = {
        Trial(algorithm=name, gamma=gamma, profile=profile): (
            TrialOutcome(each, 1.0) if isinstance(each, str) else TrialOutcome("feasible", 1.0, power_w=each)
        )
        for (name, gamma), watts in powers.items()
        for profile, each in enumerate(watts)
    }
    return summarise(Experiment("test", "Test", axis, series, (POWER,), baseline, sample), sample, outcomes)


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_the_interval_is_students_at_95_percent():
    # The standard error is √(2.5 / 5), and the tables give t = 2.776 for 4 degrees of freedom.
    found = estimate([1, 2, 3, 4, 5])
    assert (found.mean, found.low, found.high) == pytest.approx((3, 3 - 1.963, 3 + 1.963), abs=1e-3)


def test_an_interval_stays_within_what_the_measure_can_be():
    assert estimate([100, 100, 90], 0, 100).high == 100


def test_one_profile_gives_a_mean_and_no_interval():
    (row,) = rows(points_csv(summary_of({("sodl", 0): [1500.0]})))
    assert (row["mean"], row["ci95_low"], row["ci95_high"]) == ("1500", "", "")


def test_a_difference_is_taken_profile_by_profile():
    _, rounded = summary_of({("sodl", 0): [1000, 2000, 3000], ("xsodl", 0): [1100, 2100, 3100]}).points
    assert rounded.value.low < 0.5 * rounded.value.mean
    assert (rounded.difference.low, rounded.difference.high) == (100, 100)


def test_a_baseline_may_be_a_value_on_the_axis():
    summary = summary_of({("sodl", 0): [10, 20], ("sodl", 1): [13, 25]}, Baseline("Γ = 0", x=0))
    assert [point.difference.mean for point in summary.points] == [0, 4]


def test_a_profile_that_fails_anywhere_leaves_every_mean_and_is_counted():
    summary = summary_of(
        {("sodl", 0): [1000, 1200, 9000, "infeasible"], ("xsodl", 0): [1100, 1400, "unknown", "unknown"]}
    )
    wanted = ("mean", "compared", "profiles", "feasible", "infeasible", "unknown")
    assert [[row[key] for key in wanted] for row in rows(points_csv(summary))] == [
        ["1100", "2", "4", "3", "1", "0"],
        ["1250", "2", "4", "2", "0", "2"],
    ]
    assert [row["compared"] for row in rows(runs_csv(summary))] == ["True", "True", "False", "False"] * 2


def test_a_point_with_no_plan_at_all_does_not_empty_the_others():
    exact, rounded = summary_of({("sodl", 0): [1000, 1200], ("xsodl", 0): ["unknown", "unknown"]}).points
    assert exact.value.mean == 1100
    assert math.isnan(rounded.value.mean)


def test_a_figure_is_drawn_even_when_nothing_has_a_plan():
    picture = Image.open(io.BytesIO(figure_png(summary_of({("sodl", 0): ["infeasible"]}))))
    assert picture.format == "PNG"


def test_auto_stands_beside_the_papers_planners_wherever_they_are_compared():
    with_auto = [
        name
        for name, each in EXPERIMENTS.items()
        if any(it.algorithm == "auto" for it in each.series.values())
    ]
    assert with_auto == ["fig4c", "fig4d", "fig5a", "fig5b", "fig6", "fig7a", "fig7b"]


def test_the_full_sample_is_the_papers():
    trials = EXPERIMENTS["fig4a"].trials(FULL)["30% deviation", 1]
    assert len({trial.profile for trial in trials}) == 100
    assert {trial.vectors for trial in trials} == {500}


def test_seeds_share_no_profile_and_a_larger_sample_extends_a_smaller():
    assert not set(Sample(10_000, seed=0).profile_seeds) & set(Sample(10_000, seed=1).profile_seeds)
    assert list(Sample(5, seed=3).profile_seeds)[:2] == list(Sample(2, seed=3).profile_seeds)


def test_upsilon_reaches_the_rounding_planners_alone():
    for name, cell, upsilon in [("fig6", 3, 3), ("fig7a", 100, 5)]:
        trials = EXPERIMENTS[name].trials(Sample(1, upsilon=5))
        assert trials["xsodl", cell][0].options().upsilon == upsilon
        assert trials["auto", cell][0].upsilon == 1
