"""IPv6, ARP, VLAN tags, jumbo frames and fragments, through a lab."""

from functools import partial

import pytest

from orchestrator.formats.scenario.reader import parse_scenario
from testbed.lab.network.naming import terminals
from tests import hosts
from tests.lab.helpers import running_lab

pytestmark = [pytest.mark.lab, pytest.mark.vm]

MTU = 1500
TEXT = """
vnfs:
  fw: {efficiency: 1, settings: {rules: [{action: drop, family: ipv6, protocol: udp, dst_port: 54}]}}
  tm: {efficiency: 1}
substrate: {clos: {pods: 1, aggs_per_pod: 1, racks_per_pod: 1}}
chains:
  web: {ingress: core1, egress: core1, vnfs: [fw], rate: 500 Mbps, deadline: 1 ms}
  far:
    ingress: core1
    egress: tor1
    vnfs:
      - branches:
          - {share: 40%, match: {protocol: udp, dst_port: 5000}, vnfs: [tm]}
          - {share: 10%, match: {vlan: 7}, vnfs: [fw]}
          - {share: 50%}
    rate: 500 Mbps
    replies: 50%
    deadline: 1 ms
"""
SCENARIO = parse_scenario(TEXT)


@pytest.fixture(scope="module")
def lab():
    with running_lab(SCENARIO, policy="static") as lab:
        yield lab


def ends(lab, chain):
    source, status = terminals(SCENARIO.chains[chain])[0], lab.client.status().chains[chain]
    return [
        hosts.Host(partial(lab.command, f"{chain}.source"), source.ip, source.ip6),
        hosts.Host(partial(lab.command, f"{chain}.sink"), status.sink_ip, status.sink_ip6),
    ]


@pytest.mark.parametrize("chain", SCENARIO.chains)
@pytest.mark.parametrize("case", hosts.CASES)
def test_a_chain_carries(lab, chain, case):
    case(*ends(lab, chain))


def test_a_broadcast_reaches_no_other_chain(lab):
    hosts.a_broadcast(*ends(lab, "far"), *ends(lab, "web"))
