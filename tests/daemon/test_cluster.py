"""The control loop on a site that others share, which cordons servers and cannot resize a container."""

import random
from dataclasses import replace
from unittest.mock import patch

import pytest

from headroom.orchestrator.daemon.control import planning
from headroom.orchestrator.daemon.rollout.replacing import staged
from headroom.orchestrator.drivers.offer import Offer
from headroom.orchestrator.model.configuration import Configuration
from headroom.orchestrator.model.errors import NoPlanError
from headroom.orchestrator.model.plan import Instance, Placement, Plan
from headroom.orchestrator.model.scenario import OwnImage
from headroom.orchestrator.model.topology import Faults, shortest_paths
from headroom.orchestrator.planners import Options
from tests.daemon.model.simulation import simulate
from tests.daemon.model.stand_ins import CORES, SCENARIO, SERVERS, World
from tests.length import length

BOTH = ("web", "video")


@pytest.fixture
def run(tmp_path):
    return lambda script, spare=2 * CORES: simulate(script, tmp_path, spare_cores=spare)


def in_use(lab):
    return {each.server for each in lab.status().instances}


async def serves_throughout(lab, is_done):
    """State is copied while packets wait, so a chain must only stay carried."""

    def goes_on(status):
        assert all(lab.world.carries(lab.world.route_of(name)) for name in BOTH)
        return is_done(status) and status.converged

    assert await lab.until(goes_on, 60, every=0.05), lab.status().warnings


def test_a_resize_starts_another_container_before_the_first_goes(run):
    async def script(lab):
        plan = lab.daemon.store.state.deployed.plan
        instance = next(each for each in plan.instances if each.vnf == "tm")
        before = set(lab.world.containers)
        answer = lab.request(
            lambda stated: stated, plan=replace(plan, instances={**plan.instances, instance: 2})
        )
        await serves_throughout(lab, lambda _: answer.done())
        assert answer.result() is None
        (new,) = (each for each in lab.world.containers.values() if each.name not in before)
        assert (new.instance, new.cores, len(lab.world.containers)) == (instance, 2, len(before))

    run(script)


def test_a_cordoned_server_is_emptied_and_the_stated_scenario_stays(run):
    async def script(lab):
        server = min(in_use(lab))
        lab.world.cordoned.add(server)
        await serves_throughout(lab, lambda _: server not in in_use(lab))
        assert lab.daemon.stated == SCENARIO
        assert lab.daemon.store.state.last_good.target.scenario.servers == SCENARIO.servers
        await lab.restart()
        lab.apply(chains=BOTH, rates=[3e8], function="firewall")
        await lab.converge()
        assert server not in in_use(lab)

    run(script)


def test_a_cordon_that_no_plan_can_follow_sheds_nothing_and_is_followed_once_one_can(run):
    async def script(lab):
        server = min(in_use(lab))
        lab.world.cordoned |= set(SERVERS)
        await serves_throughout(lab, lambda status: status.warnings)
        assert "and the VNFs stay. No plan exists" in lab.status().warnings[0]
        lab.world.cordoned = {server}
        await serves_throughout(lab, lambda status: server not in in_use(lab) and not status.warnings)

    run(script)


def test_cores_that_others_hold_are_not_planned(run):
    async def script(lab):
        offered = []
        solve = lab.world.solve

        def watch(scenario, options):
            offered.append({name: each.cores for name, each in scenario.servers.items()})
            return solve(scenario, options)

        lab.world.spare_cores["s1"] = 2
        with patch.object(planning, "solve", watch):
            lab.apply(chains=BOTH)
            await lab.converge()
            lab.world.rates["web"] = 5e8
            await lab.wait(5)
        assert len(offered) >= 2
        assert all(each == {"s1": 2, "s2": CORES, "s3": CORES} for each in offered)

    run(script)


def test_in_an_outage_the_plan_stays_and_only_a_reroute_is_made(run):
    async def script(lab):
        plan = lab.status().plan
        lab.world.outage = "The API server is away."
        lab.world.rates["web"] = 9e8
        answer = lab.apply()
        await lab.wait(30)
        assert (str(answer.result()), lab.status().plan) == ("The API server is away.", plan)
        assert lab.status().warnings[0] == "The API server is away."
        await lab.fail_link()
        assert "Demand has moved" not in " ".join(each.message for each in lab.events())
        lab.world.outage = None
        await lab.converge()
        assert "The API server is away." not in lab.status().warnings
        assert "Demand has moved" in " ".join(each.message for each in lab.events())

    run(script)


@pytest.mark.parametrize("spare", [CORES, 2 * CORES])
def test_it_stays_safe_and_converges_under_random_changes_and_faults(tmp_path, spare):
    async def sequence(lab):
        lab.world.scales = True
        for _ in range(9):
            await lab.random_step()
        await lab.finish()

    for seed in range(length(6, 1000)):
        simulate(sequence, tmp_path, seed, spare_cores=spare)


def test_a_change_that_is_accepted_can_go_on_from_each_of_its_stages():
    world = World(random.Random(0))
    world.scales = True
    limits = dict.fromkeys(SERVERS, CORES)

    def draw():
        scenario = SCENARIO.at_rates({name: world.random.choice([3e8, 8e8]) for name in BOTH})
        return Configuration(scenario, world.solve(scenario, Options(time_limit=1)))

    continued = 0
    for _ in range(length(100, 3000)):
        before = draw()
        after = draw()
        try:
            steps = staged(before, after, Faults(), limits, limits, urgent=False)
        except NoPlanError:
            continue
        for step in steps[:-1]:
            assert staged(step, after, Faults(), limits, limits, urgent=False)[-1] is after
            continued += 1
    assert continued > 10


def on_s1(scenario=SCENARIO, **cores):
    """Both chains use `fw` and `ids` on s1, and only `video` uses `tm`."""
    paths = {}
    for name, chain in scenario.chains.items():
        servers = ("s1",) * len(chain.stops)
        ends = (chain.ends(hop, servers) for hop in chain.hops)
        paths[name] = Placement(servers, tuple(shortest_paths(scenario, start)[end] for start, end in ends))
    counts = {"fw": 1, "ids": 1, "tm": 1} | cores
    return Configuration(scenario, Plan({Instance(vnf, "s1"): count for vnf, count in counts.items()}, paths))


def sizes_of_tm(before, after, urgent=False, **spare):
    """In each stage, by server."""
    cpus = dict.fromkeys(SERVERS, 0) | spare
    steps = staged(before, after, Faults(), cpus, cpus, urgent)
    return [
        {each.server: cores for each, cores in step.plan.instances.items() if each.vnf == "tm"}
        for step in steps
    ]


def test_two_sizes_run_side_by_side_or_else_the_instance_waits_elsewhere():
    assert sizes_of_tm(on_s1(tm=2), on_s1(tm=3), s1=7) == [{"s1": 3}]
    assert sizes_of_tm(on_s1(tm=2), on_s1(tm=3), s1=6, s2=1, s3=2) == [{"s3": 2}, {"s1": 3}]
    assert sizes_of_tm(on_s1(tm=3), on_s1(tm=2), s1=5, s2=3) == [{"s2": 3}, {"s1": 2}]


def test_with_nowhere_to_wait_only_a_failover_goes_on_and_it_stops_the_old_size_first():
    with pytest.raises(NoPlanError, match='cannot resize "tm" in place, it has no room for 2 and 3 cores'):
        sizes_of_tm(on_s1(tm=2), on_s1(tm=3), s1=6, s2=1)
    assert sizes_of_tm(on_s1(tm=2), on_s1(tm=3), urgent=True, s1=6, s2=1) == [{}, {"s1": 3}]


def test_a_proxy_is_not_replaced_to_resize_it():
    proxy = replace(SCENARIO.vnfs["tm"], container=OwnImage("proxy", mode="proxy"))
    scenario = replace(SCENARIO, vnfs={**SCENARIO.vnfs, "tm": proxy})
    with pytest.raises(NoPlanError, match='cannot resize the proxy "tm"'):
        sizes_of_tm(on_s1(scenario), on_s1(scenario, tm=2), s1=9)


def test_a_smaller_server_keeps_the_price_of_a_core():
    servers = Offer({"s1": 1, "s2": 0, "s3": 9}).applied_to(SCENARIO).servers
    assert (servers["s1"].cores, servers["s1"].core_power) == (1, pytest.approx(50 / 3))
    assert (servers["s2"].drained, servers["s3"]) == (True, SCENARIO.servers["s3"])
