"""The scenario's names for datapaths, ports and chains, and a rule's purpose in words. Pure."""

from collections.abc import Iterable

from headroom.controller.inspection.messages import NamedPort, ReportedRule
from headroom.orchestrator.daemon.inspection.views import RuleView
from headroom.orchestrator.daemon.views import Status
from headroom.orchestrator.drivers.container import port_names
from headroom.orchestrator.model.scenario import Scenario
from headroom.orchestrator.model.site import Site

# By the kinds of `controller.inspection.kinds`.
_PURPOSES = {
    "foreign": "Not Headroom's: your own, or your application's.",
    "classify": "Counts {traffic} from {source}, and tags them for their route.",
    "shed": "Counts and drops {traffic}, since the chain is shed.",
    "steer": "Sends {traffic} from {source} to {target}{onward}.",
    "leave": "Takes {traffic} from {source} out of the chain.",
    "deliver": "Gives {traffic} their destination MAC back, and sends them to {target}.",
    "alias": "Notes a destination MAC of frames from {source} in their tag.",
    "new destination": "Hands a frame from {source} with a new destination MAC to the controller.",
    "restore": "Gives {traffic} the MAC that they came with, and sends them to {target}.",
    "answer": "Sends what a VNF itself answers to {traffic} back from {source} to {target}.",
    "copy": "Sends copies of {traffic} from {source} to {target}, for a passive VNF.",
    "uncarried": "Counts and drops frames from {source} that no chain can carry.",
    "hash": "Hashes {traffic} to choose a replica.",
    "share": "Sends a replica's share of {traffic} to {target}.",
    "probe": "Sends the probes of {chain} to {target}.",
    "probe entry": "Lets the probes of {chain} in.",
    "impostor": "Drops frames from {source} that pose as probes.",
    "health": "Hands the answers to health checks from {source} to the controller.",
    "fence": "Drops whatever else comes from {source}, so that it cannot circle.",
    "learn": "Hands ARP or neighbour discovery from a new sender at {source} to the controller.",
    "discovery": "Passes ARP or neighbour discovery from {source} on, past the VNFs.",
    "neighbour": "Remembers a sender at {source}, and passes its ARP or neighbour discovery on.",
    "test": "Carries the test traffic of {chain}.",
    "test guard": "Keeps test traffic from leaving the site.",
}


class Names:
    def __init__(self, site: Site, scenario: Scenario, status: Status) -> None:
        self.nodes = {datapath.dpid: name for name, datapath in site.datapaths.items()}
        self.instances = {each.container: each for each in status.instances}
        self._chains = {each.number: name for name, each in status.chains.items()}
        self._ports: dict[NamedPort, str] = {}
        for datapath in site.datapaths.values():
            self._ports |= {(datapath.dpid, port): neighbour for neighbour, port in datapath.ports.items()}
        ends: dict[NamedPort, set[str]] = {}
        for name in scenario.chains.keys() & site.chains.keys():
            chain = scenario.chains[name]
            ports = site.chains[name]
            ends.setdefault((site.datapaths[chain.ingress].dpid, ports.ingress_port), set()).add(
                f"{name}.source"
            )
            ends.setdefault((site.datapaths[chain.egress].dpid, ports.egress_port), set()).add(f"{name}.sink")
        self._ports |= {port: min(names) for port, names in ends.items() if len(names) == 1}
        for each in status.instances:
            if each.server in site.datapaths:
                dpid = site.datapaths[each.server].dpid
                self._ports |= {(dpid, port): each.vnf for port in port_names(each.container)}

    def at(self, dpid: int, names: Iterable[str]) -> str | None:
        """What is at a port, which has all these names."""
        names = list(names)
        if not names:
            return None
        if names[0] == "CONTROLLER":
            return "the controller"
        return next(
            (self._ports[dpid, each] for each in names if (dpid, each) in self._ports), f"port {names[0]}"
        )

    def rule(self, flow: ReportedRule) -> RuleView:
        chain = self._chains.get(flow.chain) if flow.chain else None
        source = self.at(flow.dpid, flow.in_port)
        target = self.at(flow.dpid, flow.out_port)
        toward = self.at(flow.toward[0], flow.toward[1:]) if flow.toward else target
        whose = chain or "a removed chain"
        purpose = _PURPOSES.get(flow.kind, f"Headroom's own: {flow.kind.replace('_', ' ')}.").format(
            chain=whose,
            traffic=f"the {'replies' if flow.reply else 'packets'} of {whose}",
            source=source or "any port",
            target=target or "the next table",
            onward="" if toward == target else f", on their way to {toward}",
        )
        return RuleView(
            switch=self.nodes.get(flow.dpid, f"{flow.dpid:016x}"),
            table=flow.table,
            priority=flow.priority,
            cookie=f"{flow.cookie:#x}",
            match=flow.match,
            actions=list(flow.actions),
            packets=flow.packets,
            bytes=flow.bytes,
            headroom=flow.kind != "foreign",
            kind=flow.kind,
            chain=chain,
            comes_from=source,
            goes_to=target,
            purpose=purpose + (" Its route gets no new packets." if flow.retiring else ""),
        )
