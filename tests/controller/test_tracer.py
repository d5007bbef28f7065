"""Probes sent through a model of the tables, with one VNF or link at fault, and what is said of it."""

from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import pytest

from controller.addresses import probe_source
from controller.compiler import entry_tag
from controller.messages import Attachment
from controller.rules import FROM_CONTROLLER
from controller.tracer import Tracer
from orchestrator.daemon.status.stalls import diagnose
from orchestrator.model.configuration import Configuration
from orchestrator.model.scenario import OwnImage
from tests.controller.network import Network
from tests.lab.helpers import BEST, SMALL
from tests.lab.stateful import chained, placed, replicated

OWN = replace(SMALL, vnfs={name: replace(vnf, container=OwnImage("x")) for name, vnf in SMALL.vnfs.items()})
VNFS = [stop.vnf for stop in SMALL.chains["web"].stops]


def diagnosis(fault, seconds=3, probes=10, scenario=OWN, plan=BEST, way=0):
    """`fault` gets each packet that goes into an instance, or along a link, and returns what comes out."""
    network = Network(scenario, plan)
    route = network.routes(plan)[0]
    attachments = tuple(
        Attachment(name=str(each), dpid=network.site.datapaths[each.server].dpid, in_port=one, out_port=other)
        for each, (one, other) in network.sides.items()
    )
    tables = network.rules((route,), attachments=attachments)
    network.fault, network.counts = fault, Counter()
    switches = SimpleNamespace(
        port_numbers=lambda: network.ports,
        packet_counts=lambda dpids: {
            dpid: {rule: network.counts[dpid, rule] for rule in tables[dpid].values()} for dpid in dpids
        },
    )
    tracer = Tracer(switches, SimpleNamespace(silent_ways=lambda: {(route, way): seconds}))
    tracer.look(0.0)
    network.send(tables, "web")
    for _ in range(probes):
        probe = {"eth_dst": entry_tag(route, False), "eth_src": probe_source(route.chain, way)}
        network.send(tables, "web", port=FROM_CONTROLLER, **probe)
    tracer.look(2.0)
    return diagnose("web", Configuration(scenario, plan), route, SimpleNamespace(stalls=tracer.stalls()))


def inside(vnf, change):
    return lambda place, packet: change(packet) if getattr(place, "vnf", None) == vnf else packet


@pytest.mark.parametrize("vnf", VNFS)
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda packet: None, "Nothing comes out of it"),
        (lambda packet: None if packet["eth_src"].startswith("0a") else packet, "Let UDP to port 9 through"),
        (lambda packet: packet | {"eth_dst": "02:00:00:00:00:09"}, "other MAC addresses"),
    ],
)
def test_the_vnf_is_named_with_what_it_does_to_the_probes(vnf, change, cause):
    found = diagnosis(inside(vnf, change))
    assert found.vnf == vnf
    assert f'"{vnf}" on {BEST.chains["web"].servers[VNFS.index(vnf)]}' in found.message
    assert cause in found.message


def test_a_dead_link_is_not_blamed_on_a_vnf_nor_on_itself_too_soon():
    path = BEST.chains["web"].paths[0]

    def cut(place, packet):
        return None if place == path[:2] else packet

    found = diagnosis(cut, seconds=20)
    assert (found.vnf, " – ".join(path) in found.message) == (None, True)
    assert diagnosis(cut) is None


def test_nothing_is_said_of_probes_that_pass_or_of_too_few():
    assert diagnosis(lambda place, packet: packet) is None
    assert diagnosis(inside(VNFS[0], lambda packet: None), probes=2) is None


def test_the_replica_that_stops_the_probes_is_named():
    scenario = replicated(chained(OWN.vnfs, web=["fw", "ids"]))
    plan = placed(scenario, web=[{"srv1": 50, "srv2": 50}, {"srv2": 50, "srv3": 50}])

    def dead(place, packet):
        return None if place == ("ids", "srv3") else packet

    found = [diagnosis(dead, scenario=scenario, plan=plan, way=way) for way in range(4)]
    assert [each and '"ids" on srv3' in each.message for each in found] == [None, True, None, True]
