from dataclasses import replace

import pytest

from headroom.orchestrator.daemon.control.changes import describe_changes
from headroom.orchestrator.formats.scenario.reader import parse_scenario
from headroom.orchestrator.model.configuration import Configuration
from headroom.orchestrator.model.topology import Faults, servable
from tests.lab.helpers import BEST, MOVED, REROUTED, SMALL, resized


@pytest.mark.parametrize(
    ("plan", "changes"),
    [
        (BEST, set()),
        (resized(BEST, tm=1), {"shrink tm on srv8 from 4 to 1 core"}),
        (REROUTED, {"reroute chain web", "reroute chain gaming"}),
        (
            MOVED,
            {
                "start tm on srv2 with 4 cores",
                "stop tm on srv8",
                "grow wo on srv8 from 6 to 8 cores",
                "move web's tm from srv8 to srv2",
                "move video's tm from srv8 to srv2",
            },
        ),
    ],
)
def test_a_change_names_all_that_starts_stops_grows_shrinks_and_moves(plan, changes):
    assert set(describe_changes(Configuration(SMALL, BEST), Configuration(SMALL, plan))) == changes


def test_another_envelope_on_the_same_deployment_is_no_change():
    assert describe_changes(Configuration(SMALL, BEST), Configuration(replace(SMALL, gamma=0), BEST)) == []


def test_a_chain_that_a_fault_cuts_off_is_left_out_so_that_the_others_get_a_plan():
    held = SMALL.chains["web"].restricted([("srv1",), None, None, None])
    scenario = replace(SMALL, chains={**SMALL.chains, "web": held})
    assert set(servable(scenario, Faults(frozenset({"tor1"}))).chains) == {"video", "gaming"}


def between_two_switches(links, chain=""):
    server = "{cores: 2, core_rate: 1 Gbps, idle_power: 50 W, max_power: 100 W}"
    switch = "{capacity: 10 Gbps, idle_power: 10 W, max_power: 20 W}"
    listed = ", ".join(
        f"{{between: [{link.replace('-', ', ')}], capacity: 1 Gbps}}" for link in links.split()
    )
    return parse_scenario(f"""
        vnfs: {{fw: {{efficiency: 1}}, ids: {{efficiency: 1}}}}
        substrate:
          servers: {{s1: {server}, s2: {server}}}
          switches: {{west: {switch}, east: {switch}}}
          links: [{listed}]
        chains:
          web: {{vnfs: [fw, ids], ingress: west, egress: east, rate: 1 Mbps, deadline: 1 s, {chain}}}
    """)


@pytest.mark.parametrize(
    ("links", "chain", "failed", "is_served"),
    [
        ("west-s1 s1-east west-s2 s2-east", "", "west-s1", True),  # only servers ever joined the two
        ("west-s1 s1-s2 s2-east s1-east", "", "s1-east", True),  # one VNF on each server
        ("west-s1 s1-s2 s2-east", "", "s1-s2", False),
        ("west-s1 s1-east west-s2 west-east", "", "west-east", False),  # replies have lost their path
        ("west-s1 s1-east west-s2 west-east", "replies: 1", "west-east", True),
    ],
)
def test_a_server_may_join_the_hops_of_a_chain(links, chain, failed, is_served):
    faults = Faults(links=frozenset([frozenset(failed.split("-"))]))
    left = servable(between_two_switches(links, chain), faults)
    assert ("web" in left.chains) == is_served
