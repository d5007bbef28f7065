"""Containers, links, switches and rules fail under numbered traffic."""

import pytest

from orchestrator.daemon.views import LinkRequest
from tests.lab import helpers
from tests.lab.helpers import SMALL, container, converged, events_since, eventually, inside, no_loss, ping

pytestmark = pytest.mark.lab

# web alone crosses agg2, and gaming does not use the monitor.
APART = helpers.rerouted(helpers.BEST, "web")


@pytest.fixture
def first_plan():
    return APART


def nodes_in_use(lab):
    return {
        node
        for chain in lab.client.status().plan["chains"].values()
        for path in chain["paths"]
        for node in path
    }


@pytest.mark.parametrize(
    "verb", [["kill"], ["rm", "--force"], ["restart", "--time=0"], ["pause"]], ids=lambda verb: verb[0]
)
def test_a_failed_container_carries_traffic_again_and_other_chains_lose_nothing(lab, verb):
    before = lab.client.status().reprovisions
    with no_loss(lab, only=["gaming"]):
        inside(lab, "docker", *verb, container(lab, "tm"))
        eventually(lambda: ping(lab, "web", count=1), "web to pass again")
        assert converged(lab).reprovisions == before
    assert ping(lab, "video") == 2


def test_a_hung_vnf_is_replaced(lab):
    events = events_since(lab)
    inside(lab, "docker", "kill", "--signal=STOP", container(lab, "tm"))
    eventually(
        lambda: any("has not answered for 10 s" in each.message for each in events()), "the replacement"
    )
    converged(lab)
    assert ping(lab, "web") == 2


def test_a_failed_link_is_planned_around_and_used_again(lab):
    def set_link(up):
        lab.client.post("/api/lab/link", LinkRequest(between=("core1", "agg2"), up=up))

    def crosses_it():
        paths = lab.client.status().plan["chains"]["web"]["paths"]
        return paths[0][1] == "agg2" or paths[-1][-2] == "agg2"

    with no_loss(lab, only=["video", "gaming"]):
        set_link(up=False)
        eventually(lambda: not crosses_it(), "a way around")
        assert converged(lab).failed_links == [("agg2", "core1")]
        assert ping(lab, "web") == 2
    with no_loss(lab):
        set_link(up=True)
        eventually(crosses_it, "the link to be used again")
        converged(lab)


@pytest.mark.parametrize(
    ("node", "fail", "mend"),
    [
        ("agg1", "ovs-vsctl del-controller agg1", "ovs-vsctl set-controller agg1 tcp:127.0.0.1:6653"),
        ("srv7", "ip link set srv7-tor4 down", "ip link set srv7-tor4 up"),
    ],
)
def test_a_failed_node_is_planned_around_and_used_again(lab, node, fail, mend):
    inside(lab, *fail.split())
    eventually(lambda: node not in nodes_in_use(lab), "a plan without it")
    assert converged(lab).failed_nodes == [node]
    assert [ping(lab, chain, count=1) for chain in SMALL.chains] == [1, 1, 1]
    inside(lab, *mend.split())
    eventually(lambda: node in nodes_in_use(lab), "its return")
    assert {each.container for each in converged(lab).instances} == helpers.vnf_containers(lab)


def test_lost_altered_and_foreign_rules_are_corrected(lab):
    rules, events = helpers.flow_tables(lab), events_since(lab)
    inside(lab, "ovs-ofctl", "del-flows", "tor4")
    inside(lab, "ovs-ofctl", "mod-flows", "agg1", "actions=drop")
    inside(
        lab, "ovs-ofctl", "add-flow", "core1", "priority=60000,udp,nw_dst=10.0.0.0/8,tp_dst=53,actions=drop"
    )
    eventually(lambda: helpers.flow_tables(lab) == rules, "the tables to be restored")
    eventually(lambda: "rules" in [each.reason for each in events()], "the event")
