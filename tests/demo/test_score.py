from dataclasses import replace

import numpy as np
import pytest

from headroom.testbed.demo import summary
from headroom.testbed.demo.run import Demo, PlanUpdate, Run
from headroom.testbed.demo.score import score
from headroom.testbed.demo.traffic import Act, Traffic
from headroom.testbed.lab.options import LabOptions
from headroom.testbed.lab.order import ChainTraffic, TrafficReport
from tests.demo.helpers import MINIMAL, delay_by_hand, running
from tests.planners.test_percentile import with_chains

ON_TIME, LATE = 0.1e-3, 0.3e-3


def at_power(watts, fw=2, tm=2):
    each = running(fw, tm)
    return replace(each, plan=replace(each.plan, power_w=watts))


def scored(sent, delays, received=None, changes=(), watts=100, offered=None, late=None):
    """At scale 1000, 100 packets a second are 1.2 Gbps."""
    web = ChainTraffic(
        sent_by_interval=sent,
        received_by_interval=received or sent,
        delay_by_interval=delays,
        duplicates=0,
        late_by_interval=late or [],
    )
    run = Run(at_power(watts), changes, TrafficReport(started=0, interval=1, chains={"web": web}), 1000, "")
    traffic = Traffic({"web": 12e6 * np.array(offered or sent)}, (Act("all", 0, len(sent), ""),))
    return score(Demo(with_chains(MINIMAL, 1, 0.99) if late else MINIMAL, traffic, 0, LabOptions()), run)


def test_an_interval_is_late_by_the_mean_delay_of_its_packets():
    delays = [ON_TIME, ON_TIME, LATE] * 2 + [LATE] * 3
    result = scored([100, 100, 100, 50, 50, 140, 100, 100, 100], delays)
    assert [each.late for each in result.intervals] == [False, True, True]
    assert (result.late_seconds, result.late_fraction) == (6, pytest.approx(2 / 3))


def test_a_chain_with_a_percentile_is_late_by_the_share_of_its_packets():
    result = scored([100] * 9, [ON_TIME] * 9, [100] * 8 + [96], late=[1, 1, 0, 2, 2, 0, 0, 0, 0])
    assert [each.late for each in result.intervals] == [False, True, True]


def test_an_overloaded_interval_is_late_and_is_left_out_of_the_mean_delays():
    result = scored([100] * 3 + [160] * 3, [ON_TIME] * 3 + [1.5 * ON_TIME] * 3)
    assert [each.late for each in result.intervals] == [False, True]
    assert result.delays("web") == pytest.approx((ON_TIME, delay_by_hand(1.2e9, 2, 2)))


def test_a_count_that_is_high_by_chance_is_no_overload():
    result = scored([140] * 3 + [160] * 3, [ON_TIME] * 6, offered=[140] * 6)
    assert result.late_fraction == 0
    assert result.delays("web")[1] == pytest.approx(delay_by_hand(1.68e9, 2, 2))


def test_silence_is_not_late_and_losing_everything_is():
    result = scored([0] * 3 + [100] * 3, [None] * 6, received=[0] * 6)
    assert [each.late for each in result.intervals] == [False, True]
    assert (result.lost, result.delays("web")) == (300, (None, None))


def test_each_interval_is_judged_by_its_own_plan_and_only_a_deployment_is_a_reprovisioning():
    grown = at_power(400, fw=3)
    changes = [PlanUpdate(3, grown, "late", "", ["grow"]), PlanUpdate(5, grown, "envelope", "", [])]
    result = scored([160] * 8, [ON_TIME] * 8, changes=changes)
    assert [(each.end, each.late) for each in result.intervals] == [(3, True), (8, False)]
    assert (len(result.reprovisions), result.mean_power) == (1, (3 * 100 + 5 * 400) / 8)


def test_an_interval_that_began_overloaded_counts_although_a_change_ends_that():
    result = scored(
        [160] * 6, [ON_TIME] * 6, changes=[PlanUpdate(1, at_power(400, fw=3), "late", "", ["grow"])]
    )
    assert [each.late for each in result.intervals] == [True, False]


def test_the_summary_says_so_when_planning_ahead_loses():
    scores = {
        "reactive": scored([100] * 6, [ON_TIME] * 6),
        "proactive": scored([100] * 6, [LATE] * 6, watts=125),
    }
    assert [(row.difference, row.effect) for row in summary.rows(scores)] == [
        ("6 s more", "cost"),
        ("the same", "same"),
        ("the same", "same"),
        ("25 W more (+25%)", "cost"),
    ]
    assert "late for 6 s against 0 s" in summary.verdict(scores)
