"""The simulated queues, against hand calculations, queueing theory and a naive simulation."""

import numpy as np
import pytest

import headroom
from headroom.orchestrator.model.configuration import Configuration
from headroom.orchestrator.model.errors import InputError
from headroom.orchestrator.model.packets import Packets
from headroom.testbed.packet_simulation import run
from headroom.testbed.packet_simulation.network import PathTraffic, Visit, exit_times
from tests.length import length
from tests.model.one_server import one_server


def test_three_packets_through_two_queues():
    path = [Visit("a", 1.0, delay_after=10.0), Visit("b", 0.5, least_seconds=2.0)]
    (left,) = exit_times([PathTraffic(np.array([0.0, 0.0, 9.0]), np.array([6.0, 1.0, 2.0]), path)])
    assert left.tolist() == [19.0, 21.0, 23.0]  # they leave the first at 6, 7 and 11


def naive(flows):
    waiting = [(time, n, at, 0) for n, flow in enumerate(flows) for at, time in enumerate(flow.times)]
    free = {}
    left = [np.zeros(len(flow.times)) for flow in flows]
    while waiting:
        waiting.remove(first := min(waiting))
        time, n, at, step = first
        if step == len(flows[n].path):
            left[n][at] = time
            continue
        visit = flows[n].path[step]
        service = max(flows[n].sizes[at] * visit.seconds_per_bit, visit.least_seconds)
        free[visit.queue] = max(time, free.get(visit.queue, 0.0)) + service
        waiting.append((free[visit.queue] + visit.delay_after, n, at, step + 1))
    return left


@pytest.mark.parametrize("seed", range(length(20, 500)))
def test_any_network_with_or_without_loops_agrees_with_a_naive_simulation(seed):
    random = np.random.default_rng(seed)

    def flow():
        queues = random.integers(6, size=random.integers(5))
        path = [Visit(int(each), *random.uniform(0.01, 0.5, 3)) for each in queues]
        count = random.integers(30)
        return PathTraffic(np.sort(random.uniform(0, 20, count)), random.uniform(0.1, 2, count), path)

    flows = [flow() for _ in range(3)]
    for found, expected in zip(exit_times(flows), naive(flows), strict=True):
        assert found == pytest.approx(expected)


def poisson(count=200_000):
    return Packets(np.cumsum(np.random.default_rng(0).exponential(1.0, count)), np.full(count, 12000.0))


def planned(scenario):
    return Configuration(scenario, headroom.plan(scenario, work_limit=2000, bound=False, workers=1))


def test_poisson_packets_of_one_size_at_the_peak_rate_wait_as_in_an_md1_queue():
    web = "web: {ingress: srv, egress: srv, vnfs: [fw], rate: 1 Gbps, deviation: 40%, deadline: 1 ms}"
    found = run.simulate(planned(one_server(web, fw=", fixed_delay: 1 us")), {"web": poisson()})["web"]
    assert found.rate == 1.4e9
    assert found.delay == pytest.approx(1e-6 + 6e-6 * (1 + 0.7 / (2 * 0.3)), rel=0.03)


@pytest.mark.parametrize("example", ["small", "branches", "replicas", "stateful"])
def test_a_plan_for_poisson_packets_holds_on_them_through_branches_replicas_and_replies(example):
    running = planned(headroom.load(example))
    model = headroom.evaluate(running.scenario, running.plan).chains
    found = run.simulate(running, {next(iter(model)): poisson(20_000)})
    assert found
    for name, each in found.items():
        assert 0.2 < each.delay / model[name].delay < 1


def test_two_chains_with_one_capture_do_not_send_its_bursts_together():
    chains = [
        f"{name}: {{ingress: srv, egress: srv, vnfs: [fw], rate: 0.1 Gbps, deadline: 1 ms}}" for name in "ab"
    ]
    found = run.simulate(planned(one_server(*chains)), dict.fromkeys("ab", poisson(20_000)))
    md1 = 12e-6 * (1 + 0.2 / (2 * 0.8))
    assert [each.delay for each in found.values()] == pytest.approx([md1, md1], rel=0.03)


def test_too_many_packets_are_refused_before_any_is_made():
    slow = "a: {ingress: srv, egress: srv, vnfs: [fw], rate: 1 Mbps, deadline: 1 ms}"
    fast = "b: {ingress: srv, egress: srv, vnfs: [fw], rate: 1 Gbps, deadline: 1 ms}"
    with pytest.raises(InputError, match="Cut that capture to 4% of its length"):
        run.simulate(planned(one_server(slow, fast)), {"a": poisson()})
