"""Where a scenario runs: Docker endpoints and switch ports. The sandbox and a real lab are both sites."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from orchestrator.model.chain import HeaderMatch

Port = str  # an OpenFlow port's name, or its number in digits


@dataclass(frozen=True)
class TlsFiles:
    ca: str
    cert: str
    key: str


@dataclass(frozen=True)
class DockerEndpoint:
    url: str  # unix://, tcp:// or ssh://
    tls: TlsFiles | None = None


@dataclass(frozen=True)
class Host:
    """A server's Docker daemon, and the Open vSwitch bridge that its containers hang from."""

    docker: DockerEndpoint
    bridge: str
    cpus: tuple[int, ...] | None = None  # None: all that the host allows
    ovsdb: str = "/var/run/openvswitch/db.sock"


@dataclass(frozen=True)
class Datapath:
    """A switch, or a server's bridge."""

    dpid: int
    ports: Mapping[str, Port]  # by the neighbour that the port leads to


@dataclass(frozen=True)
class ProbeTap:
    """An interface of the controller's machine, cabled to a switch port."""

    interface: str
    port: Port


@dataclass(frozen=True)
class Attachment:
    """How a chain's traffic comes and goes."""

    ingress_port: Port
    egress_port: Port
    next_hop: str  # the MAC address that leaving packets are sent to
    match: HeaderMatch = field(default_factory=HeaderMatch)
    previous_hop: str | None = None  # likewise for replies; None carries no replies
    probes_enter: ProbeTap | None = None  # on the ingress node; None: over the OpenFlow channel
    probes_leave: ProbeTap | None = None  # on the egress node
    sink_ip: str | None = None


@dataclass(frozen=True)
class Site:
    name: str  # marks everything that Headroom creates there
    hosts: Mapping[str, Host]  # by server
    datapaths: Mapping[str, Datapath]  # by switch or server
    chains: Mapping[str, Attachment]
    scale: float | None = None  # rates shrink and delays grow by this; None is native mode
    exclusive: bool = False  # the switches are Headroom's alone, so it removes foreign rules
    openflow: str = "127.0.0.1:6653"  # where the controller listens
    openflow_tls: TlsFiles | None = None
    counter_lag: float = 0.5  # seconds: Open vSwitch brings flow counters up to date this often
