"""Scenarios made of the example VNFs, and plans that put them where a test wants them."""

from dataclasses import replace

from headroom.library import load
from orchestrator.model.chain import Stop
from orchestrator.model.plan import Placement, Plan
from orchestrator.model.scenario import VnfType
from orchestrator.model.topology import shortest_paths

NAT = load("nat")
_HTTPS = {"protocol": "tcp", "dst_port": 443, "action": "accept"}
FIREWALL = VnfType(
    0.9, function="firewall", settings={"stateful": True, "default": "drop", "rules": [_HTTPS]}
)
VNFS = {**NAT.vnfs, **load("conntrack").vnfs, **load("haproxy").vnfs, "fw": FIREWALL}
PUBLIC = ["198.51.100.7", "2001:db8::7"]


def chained(vnfs=VNFS, **chains):
    web = replace(NAT.chains["web"], rate=2e8, deviation=0.0, deadline=0.01)
    return replace(
        NAT,
        vnfs=vnfs,
        chains={
            name: replace(web, name=name, steps=tuple(map(Stop, names))) for name, names in chains.items()
        },
    )


def with_state(vnf, state):
    return replace(vnf, container=replace(vnf.container, state=state))


def placed(scenario, **servers):
    """A plan with all of each chain's VNFs on the server given for it."""
    placements = {}
    for name, chain in scenario.chains.items():
        stops = (servers[name],) * len(chain.stops)
        ends = (chain.ends(hop, stops) for hop in chain.hops)
        placements[name] = Placement(
            stops, tuple(shortest_paths(scenario, start)[end] for start, end in ends)
        )
    used = (each for name, where in placements.items() for each in where.instances(scenario.chains[name]))
    return Plan(dict.fromkeys(used, 2), placements)


def put(lab, scenario, **servers):
    lab.client.apply(scenario, plan=placed(scenario, **servers))
