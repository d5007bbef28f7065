"""A model of OpenFlow tables, joined as a scenario's lab would be. It shares no code with the compiler."""

import ipaddress
from collections import defaultdict
from dataclasses import dataclass, field

from controller.compiler import compile_tables
from controller.messages import Steering
from controller.rules import FROM_CONTROLLER, TO_CONTROLLER, TO_IN_PORT
from orchestrator.daemon.rollout.routes import route_of
from orchestrator.model.plan import Placement, Plan
from orchestrator.model.topology import shortest_paths
from testbed.lab.network.naming import lab_site, terminals

UDP = {"eth_type": 0x0800, "ip_proto": 17, "udp_src": 40000, "udp_dst": 9}


@dataclass
class Journey:
    nodes: list = field(default_factory=list)  # a server appears once, however often its bridge is crossed
    instances: list = field(default_factory=list)
    end: str = "dropped"
    destination: str = ""


def _number(value):
    if isinstance(value, int):
        return value
    return int(value.replace(":", ""), 16) if ":" in value else int(ipaddress.IPv4Address(value))


def _matches(rule, packet):
    for name, wanted in rule.match:
        value, mask = wanted if isinstance(wanted, tuple) else (wanted, -1)
        if name not in packet or _number(packet[name]) & _number(mask) != _number(value):
            return False
    return True


class Network:
    def __init__(self, scenario, *plans):
        self.scenario, self.site = scenario, lab_site(scenario, "model", 1000)
        self.sides = {
            each: (f"{each.vnf}:in", f"{each.vnf}:out") for plan in plans for each in plan.instances
        }
        self._beyond = defaultdict(dict)  # by node and port: where a frame comes in next, and through what
        for here, there in scenario.arcs:
            ports = self.site.datapaths[here].ports[there], self.site.datapaths[there].ports[here]
            self._beyond[here][ports[0]] = there, ports[1], None
        for instance, (one, other) in self.sides.items():
            self._beyond[instance.server][one] = instance.server, other, instance
            self._beyond[instance.server][other] = instance.server, one, instance
        for chain in scenario.chains.values():
            for terminal in terminals(chain):
                self._beyond[terminal.node][terminal.port] = None
        self.ports = {
            self.site.datapaths[node].dpid: {port: number for number, port in enumerate(ports, 1)}
            for node, ports in self._beyond.items()
        }

    def straight_plan(self):
        """For chains of no VNFs."""
        paths = {
            name: shortest_paths(self.scenario, chain.ingress)[chain.egress]
            for name, chain in self.scenario.chains.items()
        }
        return Plan({}, {name: Placement((), (path,)) for name, path in paths.items()})

    def routes(self, plan, version=0):
        return tuple(
            route_of(
                chain,
                plan.chains[name],
                self.site,
                self.sides,
                shortest_paths(self.scenario, chain.egress)[chain.ingress],
            ).model_copy(update={"chain": number, "version": version})
            for number, (name, chain) in enumerate(self.scenario.chains.items(), 1)
        )

    def steering(self, active, **rest):
        return Steering(generation="", site="model", dpids=frozenset(self.ports), active=active, **rest)

    def rules(self, active, **rest):
        return compile_tables(self.steering(active, **rest), self.ports).rules

    def send(self, tables, chain, reply=False, port=None, **headers):
        """`tables` are the rules by switch, or a function that gives them for each crossing in turn."""
        source, sink = terminals(self.scenario.chains[chain])[:: -1 if reply else 1]
        packet = {"eth_src": source.mac, "eth_dst": sink.mac, "ipv4_src": source.ip, "ipv4_dst": sink.ip}
        packet |= UDP | headers
        node, port, journey = source.node, port or source.port, Journey()
        for cross_connect in range(200):
            journey.nodes += [] if journey.nodes[-1:] == [node] else [node]
            dpid = self.site.datapaths[node].dpid
            packet["in_port"] = port if port == FROM_CONTROLLER else self.ports[dpid][port]
            output = self._cross(
                (tables(cross_connect) if callable(tables) else tables)[dpid].values(), packet
            )
            journey.destination = packet["eth_dst"]
            if output in (None, TO_CONTROLLER):
                journey.end = "dropped" if output is None else "controller"
                return journey
            port = next(name for name, number in self.ports[dpid].items() if number == output)
            if self._beyond[node][port] is None:
                journey.end = port
                return journey
            node, port, instance = self._beyond[node][port]
            journey.instances += [instance] if instance else []
        raise AssertionError("The packet circles.")

    @staticmethod
    def _cross(rules, packet):
        table = 0
        while True:
            hits = [rule for rule in rules if rule.table == table and _matches(rule, packet)]
            if not hits:
                return None
            (rule,) = [rule for rule in hits if rule.priority == max(each.priority for each in hits)]
            packet["eth_dst"] = rule.set_destination or packet["eth_dst"]
            if rule.goto is None:
                if rule.output == TO_IN_PORT:
                    return packet["in_port"]
                return None if rule.output == packet["in_port"] else rule.output
            table = rule.goto
