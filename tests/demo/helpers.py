"""One chain through two instances on one server, small enough to work out by hand."""

from headroom.library import load
from orchestrator.model.plan import Instance, Placement, Plan
from orchestrator.policy.interface import Running

MINIMAL = load("minimal")


def running(fw, tm):
    paths = ("edge1", "srv1"), ("srv1",), ("srv1", "edge1", "edge2")
    instances = {Instance("fw", "srv1"): fw, Instance("tm", "srv1"): tm}
    return Running(MINIMAL, Plan(instances, {"web": Placement(("srv1", "srv1"), paths)}))


def delay_by_hand(rate, fw, tm):
    return 12000 / (0.9e9 * fw - rate) + 12000 / (1e9 * tm - rate) + 3 * 12000 / (10e9 - rate)
