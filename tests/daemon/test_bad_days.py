"""Slow starts, shortages, restarts and a full disk, on the model's site and virtual clock."""

from dataclasses import replace

import pytest

from headroom.orchestrator.daemon.control.requests import Writer
from headroom.orchestrator.model.errors import ConflictError, InputError
from headroom.orchestrator.policy.shedding import FIRST_HOLD
from tests.daemon.model.simulation import simulate
from tests.daemon.model.stand_ins import NEVER_STARTS, SCENARIO, SERVERS, SLOW_START, STARTS_SLOWLY
from tests.daemon.test_handover import after_the_flip, move_the_firewall

BOTH = ("web", "video")


@pytest.fixture
def run(tmp_path):
    return lambda script: simulate(script, tmp_path)


def container_of(lab, vnf):
    return next(each for each in lab.world.containers.values() if each.instance.vnf == vnf)


def kill(lab, vnf):
    lab.world.excused.add((container := container_of(lab, vnf)).in_port)
    lab.world.edit(container.name, state="stopped")
    lab.disturb(f"kill {vnf}")


async def is_served_within(lab, seconds, chain="web"):
    return await lab.until(lambda _: lab.world.serves(chain), seconds, every=0.1)


def on_one_server(scenario):
    chains = {name: each.restricted([("s1",)] * len(each.stops)) for name, each in scenario.chains.items()}
    return replace(scenario, chains=chains)


async def put_on_s1_without_pinning(lab, **vnfs):
    lab.request(on_one_server)
    await lab.converge()
    plan = lab.daemon.store.state.deployed.plan
    answer = lab.request(lambda _: replace(SCENARIO, vnfs=SCENARIO.vnfs | vnfs), plan=plan)
    await lab.converge()
    assert answer.result() is None
    assert {each.server for each in lab.status().instances} == {"s1"}


def test_containers_are_replaced_on_the_server_of_a_slow_start_which_goes_on(run):
    async def script(lab):
        lab.request(on_one_server)
        await lab.converge()
        slow = replace(SCENARIO.vnfs["tm"], function=STARTS_SLOWLY)
        answer = lab.request(lambda stated: replace(stated, vnfs={**stated.vnfs, "tm": slow}))
        assert await lab.reach("start")
        for vnf in ("fw", "ids", "fw"):
            await lab.wait(3)
            kill(lab, vnf)
            assert await is_served_within(lab, 1)
        assert await lab.until(lambda _: answer.done(), SLOW_START - 5)

    run(script)


@pytest.mark.parametrize("spare_cores", [None, 6], ids=["docker", "cluster"])
def test_a_slow_vnf_that_is_lost_keeps_only_its_own_chain_waiting(tmp_path, spare_cores):
    async def script(lab):
        await put_on_s1_without_pinning(lab, tm=replace(SCENARIO.vnfs["tm"], function=STARTS_SLOWLY))
        lab.fail_node("s1")
        assert await is_served_within(lab, 5)
        assert not lab.world.serves("video")
        assert await is_served_within(lab, SLOW_START, "video")

    simulate(script, tmp_path, spare_cores=spare_cores)


def test_a_users_slow_change_after_a_failed_failover_keeps_only_its_own_chain_waiting(run):
    async def script(lab):
        await put_on_s1_without_pinning(lab)
        lab.fail_driver("start", seconds=9)
        lab.fail_node("s1")
        assert await lab.until(lambda status: "rolled back" in " ".join(status.warnings), 9)
        lab.world.failing.clear()
        answer = lab.apply(function=STARTS_SLOWLY, chains=BOTH)
        assert await is_served_within(lab, 4)
        assert not answer.done()
        await lab.converge()
        assert answer.result() is None

    run(script)


def test_a_controller_that_restarts_in_a_state_move_is_told_the_routes_again(run):
    async def script(lab):
        move_the_firewall(lab)
        await after_the_flip(lab)
        lab.world.restart_controller()
        assert await lab.until(lambda _: not lab.world.paused, 2.5)

    run(script)


@pytest.mark.parametrize(("video", "state"), [(3e8, "ok"), (1.1e9, "shed")])
def test_with_too_few_servers_the_real_traffic_is_served_by_priority(run, video, state):
    async def script(lab):
        lab.world.rates["video"] = video
        lab.apply_what_fills_the_servers()
        await lab.converge()
        await lab.wait(4)
        for server in SERVERS[1:]:
            lab.fail_node(server)
        await lab.wait(5)
        await lab.restart()
        await lab.wait(5)
        status = lab.check()
        assert (status.chains["web"].state, status.chains["video"].state) == ("ok", state)
        assert any('"video" is shed' in each for each in status.warnings) == (state == "shed")
        lab.heal()
        assert await is_served_within(lab, 6, "video")

    run(script)


def test_a_rollback_sheds_again_what_its_change_served_and_the_chain_returns_after_the_hold(run):
    async def script(lab):
        await put_on_s1_without_pinning(lab)
        lab.world.rates["web"] = 5e10
        assert await lab.until(lambda status: status.chains["web"].state == "shed", 10)
        await lab.converge()
        answer = lab.apply(function=NEVER_STARTS, chains=BOTH, rates=[4e8])
        assert await is_served_within(lab, 3)
        lab.world.rates["web"] = 3e8
        await lab.converge()
        assert "rolled back" in str(answer.result())
        assert not lab.world.serves("web")
        assert await is_served_within(lab, 2 * FIRST_HOLD + 2)

    run(script)


def test_on_a_full_disk_repairs_go_on_changes_are_refused_and_no_event_is_lost(run):
    async def script(lab):
        lab.fail_driver("store", 30)
        lab.fail_node(container_of(lab, "fw").instance.server)
        await lab.wait(2)
        assert await is_served_within(lab, 3)
        answer = lab.apply(chains=BOTH)
        await lab.converge()
        assert "cannot be written" in str(answer.result())
        assert any("cannot be written" in each for each in lab.status().warnings)
        await lab.wait(30)
        events = lab.events()
        plan = lab.status().plan
        await lab.restart()
        assert (lab.events()[:-1], lab.status().plan, lab.status().scenario) == (events, plan, "first")

    run(script)


def test_chains_that_are_all_cut_off_are_warned_of(run):
    async def script(lab):
        lab.fail_node("left")
        await lab.wait(4)
        status = lab.check()
        assert (status.no_plan, status.warnings) == (
            True,
            ['"web", "video" are cut off by the failure of left.'],
        )

    run(script)


def test_without_docker_a_chain_is_unknown_and_not_down(run):
    async def script(lab):
        lab.world.unreachable.update(SERVERS)
        lab.disturb("Docker dies")
        await lab.wait(4)
        assert {each.state for each in lab.check().chains.values()} == {"unknown"}

    run(script)


def test_undo_goes_back_through_what_was_stated_also_after_a_restart(run):
    async def script(lab):
        for _ in range(2):
            await lab.apply(chains=BOTH)
        lab.world.rates["web"] = 9e8  # what the policy then plans for was never stated
        await lab.wait(5)
        await lab.restart()
        await lab.daemon.decider.undo()
        assert lab.daemon.stated.name == "applied-00"
        await lab.daemon.decider.undo()
        assert lab.daemon.stated == SCENARIO
        with pytest.raises(InputError, match="no earlier scenario"):
            await lab.daemon.decider.undo()

    run(script)


def test_of_two_writers_with_one_etag_the_second_is_refused(run):
    async def script(lab):
        writer = Writer(lab.status().etag)
        answers = [
            lab.request(lambda stated, name=name: replace(stated, name=name), writer=writer) for name in "ab"
        ]
        await lab.converge()
        assert (lab.daemon.stated.name, type(answers[1].result())) == ("a", ConflictError)

    run(script)


def test_a_change_whose_client_has_gone_is_dropped(run):
    async def script(lab):
        await lab.request(lambda stated: replace(stated, name="late"), writer=Writer(has_gone=lambda: True))
        assert lab.daemon.stated == SCENARIO

    run(script)


def test_with_no_chains_nothing_runs_and_nothing_is_wrong(run):
    async def script(lab):
        await lab.request(lambda stated: stated.only([]))
        await lab.restart()
        await lab.wait(30)
        assert (lab.world.containers, lab.status().converged, lab.status().warnings) == ({}, True, [])
        await lab.request(lambda _: SCENARIO)
        await lab.finish()

    run(script)
