"""What the daemon asks about rules and packets, and the controller's answers."""

from typing import Literal

from headroom.controller.headers import HeaderMatch
from headroom.controller.messages import Message, Port

NamedPort = tuple[int, Port]  # with its switch
PortNames = tuple[Port, ...]  # all that one port goes by: its name, and its number


class ReportedRule(Message):
    """A rule as its switch reports it."""

    dpid: int
    table: int
    priority: int
    cookie: int
    match: dict[str, str]
    actions: tuple[str, ...]
    packets: int | None  # None where the switch does not count
    bytes: int | None
    kind: str  # what it is for; see `kinds.py`
    chain: int | None = None
    reply: bool = False
    retiring: bool = False  # of a route that gets no new packets
    in_port: PortNames = ()
    out_port: PortNames = ()
    toward: NamedPort | None = None  # where the hop that it is part of ends


class Tables(Message):
    flows: tuple[ReportedRule, ...]
    unreadable: tuple[int, ...]


class TraceRequest(Message):
    ingress: NamedPort
    egress: NamedPort
    links: tuple[tuple[NamedPort, NamedPort], ...]  # in both directions
    headers: HeaderMatch
    reply: bool  # follow the answer to that packet
    through_vnfs: bool  # really send it through each. Otherwise they are taken to pass it.


SwitchOutcome = Literal[
    "forwarded",
    "left",
    "no rule",
    "drop rule",
    "port down",
    "to the controller",
    "foreign",
    "unreadable",
    "loop",
]
VnfOutcome = Literal["passed", "dropped", "answered", "silent", "untested", "proxied"]


class Crossing(Message):
    dpid: int
    in_port: PortNames
    flows: tuple[ReportedRule, ...] = ()  # that it matched, table by table
    out_port: PortNames = ()
    outcome: SwitchOutcome
    table: int = 0  # the last that it came to


class Visit(Message):
    container: str
    outcome: VnfOutcome
    headers: HeaderMatch | None = None  # if it has changed them


class Trace(Message):
    headers: HeaderMatch
    steps: tuple[Crossing | Visit, ...]
