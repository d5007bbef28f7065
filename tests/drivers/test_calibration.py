import os
import re
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import pytest

from headroom.library import load, locate
from headroom.testbed.calibration.campaign import growth
from headroom.testbed.calibration.measurement import LoadPoint, Measurement
from headroom.testbed.calibration.meter import Method
from headroom.testbed.calibration.rates import calibrated, with_measurements
from headroom.testbed.calibration.writing import calibrated_text

SMALL = load("small")


def measurement(*means, lost=0.0):
    """1,000 packets a second at most, so the model's delays at these loads are 1.25, 2, 5 and 10 ms."""
    runs = zip((200, 500, 800, 900), means, strict=True)
    return Measurement(
        "fw", 1, 12e6, False, tuple(LoadPoint.of(rate, 1000, [mean], lost) for rate, mean in runs)
    )


def test_a_fixed_cost_is_told_from_queueing():
    measured = measurement(4.25e-3, 5e-3, 8e-3, 13e-3)
    assert measured.fixed_delay == pytest.approx(3e-3)
    assert measured.holds_up_to == 0.9


def test_the_model_stops_holding_where_delay_runs_away_or_packets_are_lost():
    assert measurement(1.25e-3, 2e-3, 7e-3, 10e-3).holds_up_to == 0.5
    assert measurement(1.25e-3, 2e-3, 5e-3, 10e-3, lost=0.01).holds_up_to == 0


def test_the_fastest_vnf_sets_the_core_rate():
    rates = {"tm": 1e9, "fw": 2e9, "ids": 0.5e9, "wo": 0.2e9, "vo": 1.5e9}
    result = calibrated(SMALL, "srv1", rates, {"srv2": 1.5})
    efficiencies = {name: vnf.efficiency for name, vnf in result.vnfs.items()}
    assert efficiencies == {"tm": 0.5, "fw": 1, "ids": 0.25, "wo": 0.1, "vo": 0.75}
    assert (result.servers["srv1"].core_rate, result.servers["srv2"].core_rate) == (2e9, 3e9)


def test_what_was_not_measured_keeps_its_rate():
    result = calibrated(SMALL, "srv1", {"fw": 4 * SMALL.core_capacity("fw", "srv1")}, {})
    for server in SMALL.servers:
        for vnf in SMALL.vnfs:
            expected = SMALL.core_capacity(vnf, server) * (4 if vnf == "fw" else 1)
            assert result.core_capacity(vnf, server) == pytest.approx(expected, rel=0.01)


def test_every_figure_is_written_and_the_fixed_delay_covers_each_load_that_is_allowed(tmp_path):
    large = measurement(4.25e-3, 5.5e-3, 8e-3, 40e-3)
    small = replace(measurement(2.25e-3, 3e-3, 20e-3, 40e-3), frame_bytes=64, rate=2000 * 512)
    delays = dict.fromkeys([*SMALL.servers, *SMALL.switches], 5e-5)
    wanted = with_measurements(SMALL, "srv1", [large, small], {}, delays)
    out = tmp_path / "out.yaml"
    out.write_text(calibrated_text(locate("small").read_text(), locate("small"), out, wanted))
    written = load(out)
    fw = written.vnfs["fw"]
    assert (fw.packet_rate, fw.max_load, fw.fixed_delay) == pytest.approx((2000, 0.5, 3.5e-3))
    assert written.core_capacity("fw", "srv1") == pytest.approx(12e6, rel=0.01)
    assert (written.servers["srv2"].delay, written.switches["tor1"].delay) == pytest.approx((5e-5, 5e-5))
    assert out.read_text().startswith("# The paper's small setting")


def test_a_lower_bound_is_never_written():
    bounds = [Measurement("fw", 1, 9e9, True, frame_bytes=size) for size in (1500, 64)]
    assert with_measurements(SMALL, "srv1", bounds, {}, {}) == SMALL


def test_cores_are_doubled_until_the_meter_is_outrun_and_the_lowest_rate_for_each_counts():
    rates = {1: 1e9, 2: 1.6e9, 4: 2.0e9}

    def measure(name, vnf, method, sizes, delays):
        return [Measurement(name, method.cores, rates[method.cores], outran_meter=method.cores == 4)]

    more = list(growth(SimpleNamespace(most_cores=15, measure=measure), SMALL, "fw", Method(), 1500))
    assert [each.cores for each in more] == [2, 4]
    result = with_measurements(SMALL, "srv1", [Measurement("fw", 1, 1e9, False), *more], {}, {})
    assert result.core_capacity("fw", "srv1") == pytest.approx(0.8e9)


@pytest.mark.parametrize("example", ["minimal", "small", "nftables"])
def test_the_written_scenario_keeps_its_comments_and_has_the_new_figures(example, tmp_path):
    stated, text, out = load(example), locate(example).read_text(), tmp_path / "out.yaml"
    wanted = calibrated(stated, "srv1", {"tm": 3.21e9}, {"srv2": 0.5})
    out.write_text(calibrated_text(text, locate(example), out, wanted))
    assert load(out) == wanted
    assert (wanted.core_capacity("tm", "srv1"), wanted.core_capacity("tm", "srv2")) == pytest.approx(
        (3.21e9, 1.605e9), rel=0.01
    )
    assert re.findall("#.*", out.read_text()) == re.findall("#.*", text)


@pytest.mark.lab
def test_on_this_machine_a_vnf_that_drops_the_test_traffic_is_named_and_nothing_is_left():
    arguments = "calibrate", "stateful", "--vnf", "fw", "--to", "198.19.0.1:53"
    with subprocess.Popen(
        [sys.executable, "-m", "headroom", *arguments], stderr=subprocess.PIPE, text=True
    ) as run:
        complaint = run.communicate()[1]
    assert run.returncode == 3
    assert 'Cannot measure "fw": it passed 0 of 200 UDP packets to 198.19.0.1:53' in complaint
    assert not [top for top, _, _ in os.walk("/sys/fs/cgroup") if f"headroom-calibration-{run.pid}" in top]
