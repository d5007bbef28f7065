"""A packet's way through compiled rules, as `traceflow` tells it, against a model of the tables."""

from dataclasses import replace

import pytest

from headroom.controller.headers import HeaderMatch
from headroom.controller.inspection.kinds import Purposes
from headroom.controller.inspection.messages import Crossing, ReportedRule
from headroom.controller.inspection.packets import headers_of, opening_frame
from headroom.controller.inspection.walk import trace
from headroom.controller.messages import Attachment
from headroom.controller.rules import Rule
from headroom.orchestrator.daemon.inspection.names import _PURPOSES
from headroom.orchestrator.daemon.inspection.tracing import parse_match, trace_request
from headroom.orchestrator.model.chain import Branch, Split, Stop
from headroom.orchestrator.model.errors import InputError
from tests.controller.network import Network
from tests.controller.test_testers import on_one_server
from tests.lab.stateful import chained, placed, replicated

SPLIT = Split((Branch(0.5, (Stop("ids"),), HeaderMatch("udp", dst_port=53)), Branch(0.5, (Stop("tm"),))))
BRANCHING = on_one_server(Stop("fw"), SPLIT, replies=1.0)


class Table:
    def __init__(self, rules, numbers, down):
        self.rules, self.numbers, self._down = list(rules), numbers, down

    def names(self, port):
        return tuple(name for name, number in self.numbers.items() if number == port)

    def is_up(self, port):
        return self._down.isdisjoint(self.names(port))

    def flow(self, rule):
        unknown = {"dpid": 0, "match": {}, "actions": (), "packets": 0, "bytes": 0, "kind": ""}
        return ReportedRule(table=rule.table, priority=rule.priority, cookie=rule.cookie, **unknown)


class Switches:
    def __init__(self, scenario, plan):
        self.model = model = Network(scenario, plan)
        attachments = tuple(
            Attachment(name=f"{vnf}@{server}", dpid=self.dpid(server), in_port=one, out_port=other)
            for (vnf, server), (one, other) in model.sides.items()
        )
        self.steering = model.steering(model.routes(plan), attachments=attachments)
        self.rules = model.rules(self.steering.active, attachments=attachments)
        self.down = set()
        self.hashed_to = 0
        self.vnfs = lambda name, frame: ("passed", frame)

    def dpid(self, node):
        return self.model.site.datapaths[node].dpid

    def table(self, dpid):
        return Table(self.rules[dpid].values(), self.model.ports[dpid], self.down)

    def bucket(self, dpid, frame, flow_hash):
        return self.hashed_to

    def through(self, vnf, backwards, frame):
        return self.vnfs(vnf.name, frame)

    def follow(self, match="", reply=False):
        web = self.model.scenario.chains["web"]
        return trace(
            trace_request(self.model.site, web, parse_match([match]), reply, True), self.steering, self
        )


def visited(found):
    return [each.container.partition("@")[0] for each in found.steps if not isinstance(each, Crossing)]


@pytest.mark.parametrize("port", [53, 9])
@pytest.mark.parametrize("reply", [False, True])
def test_a_trace_goes_the_way_that_a_packet_does(port, reply):
    switches = Switches(*BRANCHING)
    found = switches.follow(f"udp,dst_port={port}", reply)
    ports = {"udp_src": port, "udp_dst": 40000} if reply else {"udp_dst": port}
    journey = switches.model.send(switches.rules, "web", reply, **ports)
    assert visited(found) == [each.vnf for each in journey.instances]
    assert (found.steps[-1].outcome, found.steps[-1].out_port) == ("left", (journey.end,))


@pytest.mark.parametrize(("bucket", "server"), [(0, "srv1"), (99, "srv2")])
def test_the_switch_says_which_replica_gets_it(bucket, server):
    scenario = replicated(chained(web=["fw"]))
    switches = Switches(scenario, placed(scenario, web={"srv1": 50, "srv2": 50}))
    switches.hashed_to = bucket
    assert [each.container for each in switches.follow().steps if not isinstance(each, Crossing)] == [
        f"fw@{server}"
    ]


def test_headers_that_a_vnf_changes_decide_the_next_branch():
    switches = Switches(*BRANCHING)
    switches.vnfs = lambda name, frame: (
        "passed",
        opening_frame(replace(headers_of(frame), dst_port=53)),
    )
    assert visited(switches.follow("udp,dst_port=9")) == ["fw", "ids"]


def test_it_ends_at_a_vnf_that_drops_a_link_that_is_down_and_a_rule_that_is_missing_or_someone_elses():
    switches = Switches(*BRANCHING)
    server = switches.dpid("srv1")

    def ending():
        last = switches.follow().steps[-1]
        return getattr(last, "dpid", None) or last.container, last.outcome

    switches.vnfs = lambda name, frame: ("dropped", b"") if name == "tm@srv1" else ("passed", frame)
    assert ending() == ("tm@srv1", "dropped")
    switches.rules[server] = {}
    assert ending() == (server, "no rule")
    switches.rules[server] = {"miss": Rule(0, 0, (), 0, alien=True)}
    assert ending() == (server, "no rule")
    switches.rules[server] = {"own": Rule(0, 60000, (), 0)}
    assert ending() == (server, "drop rule")
    switches.down = {"tor1-srv1"}
    assert ending() == (switches.dpid("tor1"), "port down")


def test_every_rule_of_headrooms_has_a_purpose_in_words():
    scenario = replicated(chained(web=["fw"]))
    for switches in (
        Switches(*BRANCHING),
        Switches(scenario, placed(scenario, web={"srv1": 50, "srv2": 50})),
    ):
        purposes = Purposes(switches.steering)
        kinds = {purposes.of(rule).kind for table in switches.rules.values() for rule in table.values()}
        assert {"classify", "steer", "probe", "health", "fence"} <= kinds <= _PURPOSES.keys() - {"foreign"}


@pytest.mark.parametrize(
    "texts",
    [
        ["tcp,dst_port=80"],
        ["TCP", "tp_dst = 80"],
        ["{protocol: tcp, dst_port: 80}"],
        ["tcp_dst=80"],
        ["proto=6 dst-port=80"],
    ],
)
def test_a_match_is_read_as_people_write_it(texts):
    assert parse_match(texts) == HeaderMatch("tcp", dst_port=80)


def test_an_ipv6_address_keeps_its_colons():
    assert parse_match(["{dst: fd00::2}"]).dst.startswith("fd00::2")


@pytest.mark.parametrize(
    ("text", "message"),
    [("dport=80", 'mean "dst_port"'), ("dst_port=80", "needs"), ("dst=10.0.0.300", '"dst"')],
)
def test_a_mistaken_match_is_named(text, message):
    with pytest.raises(InputError, match=message):
        parse_match([text])
