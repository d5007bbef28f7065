"""A site in memory, with Docker, the controller, a planner and a policy that fail on demand."""

import asyncio
import contextlib
import math
import sqlite3
import time
from collections import Counter
from dataclasses import replace
from itertools import pairwise

from headroom.controller.messages import Applied, AttachmentReport, ProbeResult, Report, route_key
from headroom.orchestrator.daemon.rollout.cores import busy_cores
from headroom.orchestrator.daemon.rollout.draining import LONGEST_DRAIN
from headroom.orchestrator.drivers.container import Container, Inventory, container_name, port_names
from headroom.orchestrator.drivers.controller import ControllerGoneError
from headroom.orchestrator.drivers.offer import Offer
from headroom.orchestrator.formats.scenario.reader import parse_scenario
from headroom.orchestrator.model.chain import plain_shares
from headroom.orchestrator.model.configuration import Configuration
from headroom.orchestrator.model.errors import UnfitError
from headroom.orchestrator.model.evaluator import evaluate, with_figures
from headroom.orchestrator.model.plan import Placement, Plan
from headroom.orchestrator.model.site import ClusterNode
from headroom.orchestrator.model.topology import shortest_paths
from headroom.orchestrator.policy.interface import Decision, Observation
from headroom.testbed.lab.network.naming import lab_site
from tests.daemon.model.hosts import Host, with_power
from tests.lab.stateful import random_shares

SERVERS, CORES = ("s1", "s2", "s3"), 3
LINKS = [(end, middle) for middle in "ab" for end in ("left", "right", *SERVERS)]
_SERVER = f"{{cores: {CORES}, core_rate: 1 Gbps, idle_power: 50 W, max_power: 100 W}}"
_SWITCH = "{capacity: 100 Gbps, idle_power: 10 W, max_power: 20 W}"
_DEMAND = "ingress: left, egress: right, rate: 300 Mbps, deviation: 0 Mbps, deadline: 1 s"
SCENARIO = parse_scenario(f"""
name: first
vnfs:
  fw: {{efficiency: 1, licences: 2, settings: {{stateful: true}}}}
  ids: {{efficiency: 1, licences: 2}}
  tm: {{efficiency: 1}}
substrate:
  servers: {{{", ".join(f"{name}: {_SERVER}" for name in SERVERS)}}}
  switches: {{{", ".join(f"{name}: {_SWITCH}" for name in ("left", "right", "a", "b"))}}}
  links: [{", ".join(f"{{between: [{one}, {other}], capacity: 100 Gbps}}" for one, other in LINKS)}]
chains:
  web: {{vnfs: [{{vnf: fw, replicas: auto}}, ids], priority: 1, {_DEMAND}}}
  video: {{vnfs: [fw, ids, {{vnf: tm, replicas: auto}}], {_DEMAND}}}
""")
SITE = lab_site(SCENARIO, "model", 1000)
NODE_OF = {each.dpid: name for name, each in SITE.datapaths.items()}
NEVER_STARTS = "wan-optimiser"  # a VNF's function
STARTS_SLOWLY = "video-optimiser"  # likewise
SLOW_START = 40.0
CONTROLLER_RESTART = 1.0


class World:
    """What is true, whatever the daemon believes. It checks the safety rules at every change."""

    def __init__(self, random, sleeps=False):
        self.random = random
        self.site = with_power(SITE) if sleeps else SITE
        # As in a cluster: the cores that others leave on each server, where nothing is resized in place.
        self.spare_cores, self.cordoned, self.outage = {}, set(), None
        self.hosts = {name: Host(self, name) for name in SERVERS}
        self.containers, self.active, self.standby = {}, (), ()
        self.failed_links, self.failed_nodes, self.unreachable = set(), set(), set()
        self.failing = {}  # driver's call -> until when it fails
        self.slow = {}  # driver's call, "plan" or "drain" -> seconds
        self.started_slowly = False
        self.last_cores_held_until = 0.0  # by a slow start, which cannot be resized
        self.steerings_to_live = math.inf  # then the controller restarts
        self.controller_up, self.controller_since, self.steering = True, time.monotonic() - 100, None
        self.rates = {name: chain.rate for name, chain in SCENARIO.chains.items()}
        self.excused = set()  # ports of containers that a fault has taken
        self._removed = set()
        self.forgotten = False  # the daemon has not stored what the switches were last told
        self.harmed = False  # some equipment or container has failed
        self.empty_at, self.steered_at, self.unanswered = {}, 0.0, False
        self.paused = {}  # container -> until when, and for which tags
        self.unready = set()  # ports that the controller sends nothing to
        self.scales = False  # whether the planner gives some stops two replicas
        self.given_up, self.violations = set(), []
        self._changes, self._changed, self._wake = 0, asyncio.Event(), lambda: None

    def become_a_cluster(self, spare_cores):
        self.spare_cores = dict.fromkeys(SERVERS, spare_cores)
        nodes = {name: replace(host, runtime=ClusterNode(name)) for name, host in SITE.hosts.items()}
        self.site = replace(SITE, hosts=nodes)

    @property
    def down(self):
        """The servers that are switched off, or still boot."""
        return {name for name, host in self.hosts.items() if not host.is_up}

    def changed(self):
        self._changes += 1
        self._changed.set()
        self._changed = asyncio.Event()
        self._wake()
        self._check()

    def _check(self):
        cores = Counter()
        for each in self.containers.values():
            cores[each.instance] = max(cores[each.instance], each.cores * (each.state != "stopped"))
        for server in SERVERS:
            if sum(count for each, count in cores.items() if each.server == server) > self.spare_cores.get(
                server, CORES
            ):
                self.violations.append(f"{server} is over its cores: {dict(cores)}")
        for vnf in ("fw", "ids"):
            if not self.harmed and sum(each.vnf == vnf for each in cores) > 2:
                self.violations.append(f"{vnf} is over its licences")
        there = {each.in_port for each in self.containers.values()} | self.excused
        for route in (*self.active, *self.standby):
            if not there.issuperset(vnf_ports(route)):
                self.violations.append(f"a rule of route {route.id} leads to a missing instance")

    def duration_of(self, call, arguments):
        name = getattr(call, "__name__", "")
        if name == "start" and arguments[1].function == STARTS_SLOWLY:
            self.started_slowly = True
            leaves_a_core_for_each_other_vnf = arguments[2] <= CORES - (len(SCENARIO.vnfs) - 1)
            if not leaves_a_core_for_each_other_vnf:
                self.last_cores_held_until = time.monotonic() + SLOW_START
            return SLOW_START
        usual = 0.01 if name != "start" else 3.0 if arguments[1].function == NEVER_STARTS else 0.2
        return self.slow.get(name, usual)

    def _may_fail(self, call, error=UnfitError):
        if time.monotonic() < self.failing.get(call, 0):
            raise error(f"Cannot {call}.")

    def carries(self, route):
        running = {each.in_port for each in self.containers.values() if each.state == "running"}
        return running.issuperset(vnf_ports(route)) and not any(
            self.failed_nodes.intersection(path)
            or any(frozenset(arc) in self.failed_links for arc in pairwise(path))
            for path in paths_of(route)
        )

    def serves(self, chain):
        """Whether its packets get through now, without waiting in front of a VNF."""
        if (route := self.route_of(chain)) is None or not self.carries(route):
            return False
        held = (tags for until, tags in self.paused.values() if until > time.monotonic())
        return self.unready.isdisjoint(vnf_ports(route)) and not any(route.tags in tags for tags in held)

    def is_controllable(self):
        """Whether all that a repair needs works. It needs neither a store nor a policy."""
        failing = {call for call, until in self.failing.items() if until > time.monotonic()}
        return self.controller_up and failing <= {"store", "observe"}

    def route_of(self, chain, shed=False):
        port = SITE.chains[chain].ingress_port
        routes = (each for each in self.active if each.shed == shed)
        return next((each for each in routes if each.segments[0].cross_connects[0].in_port == port), None)

    # The site's provider

    def describe(self, scenario):
        return self.site

    def provide(self, scenario):
        self._may_fail("provide")

    # The disk

    def forgets(self):
        self.excused |= self._removed
        self.forgotten = True

    def connection(self):
        world = self

        class Connection(sqlite3.Connection):
            def execute(self, statement, *arguments):
                if statement.startswith(("INSERT", "REPLACE", "DELETE", "UPDATE", "PRAGMA user_version =")):
                    world._may_fail("store", sqlite3.OperationalError)
                return super().execute(statement, *arguments)

        return Connection

    # Docker

    def fleet(self, site, wake):
        self._wake = wake
        return self

    def update(self, site): ...

    def close(self): ...

    def readings(self):
        return {}

    def cpu_limit(self, server):
        return self.spare_cores.get(server)

    def inventory(self):
        seen = (each for each in self.containers.values() if each.instance.server not in self.unreachable)
        offer = Offer(dict(self.spare_cores), frozenset(self.cordoned))
        lost = frozenset(self.unreachable | self.down)
        return Inventory(tuple(seen), lost, frozenset(), {}, offer, frozenset(self.spare_cores), self.outage)

    def survey(self, server):
        if server in self.unreachable | self.down:
            raise UnfitError("Docker does not answer")
        return self.hosts[server].survey

    def _docker(self, call, instance):
        self._may_fail(call)
        if self.outage:
            raise UnfitError(self.outage)
        if instance.server in self.unreachable | self.down:
            raise UnfitError(f"Cannot {call}: Docker does not answer.")

    def start(self, instance, vnf, cores):
        self._docker("start", instance)
        if vnf.function == NEVER_STARTS:
            raise UnfitError("It ends at once.")
        revision = revision_of(vnf)
        is_fixed = instance.server in self.spare_cores
        name = container_name(SITE.name, instance, f"{revision} {cores}" if is_fixed else revision)
        beside = [each for each in self.containers.values() if each.instance.server == instance.server]
        taken = sum(each.cores for each in beside if each.name != name and each.state != "stopped")
        if is_fixed and taken + cores > self.spare_cores[instance.server]:
            raise UnfitError("Insufficient cpu.")
        ports = port_names(name)
        self.containers[name] = Container(name, instance, revision, "running", cores, (), *ports, "", True)
        self.excused.discard(ports[0])
        self.changed()

    def wire(self, container):
        self._docker("wire", container.instance)
        self.edit(container.name, wired=True)

    def resize(self, container, cores):
        self._docker("resize", container.instance)
        assert container.instance.server not in self.spare_cores
        self.edit(container.name, cores=cores)

    def remove(self, container):
        self._docker("remove", container.instance)
        self.containers.pop(container.name, None)
        self._removed.add(container.in_port)
        self.changed()

    def save_state(self, container, vnf):
        self._docker("save_state", container.instance)
        return container.name.encode()

    def load_state(self, container, vnf, saved):
        self._docker("load_state", container.instance)
        return 0

    def pause(self, container, tags, seconds):
        self._docker("pause", container.instance)
        self.paused[container.name] = time.monotonic() + seconds, tags

    def resume(self, container):
        self._docker("resume", container.instance)
        self.paused.pop(container.name, None)
        return 0

    def edit(self, name, **fields):
        if name not in self.containers:
            raise UnfitError("There is no such container.")
        self.containers[name] = replace(self.containers[name], **fields)
        self.changed()

    # The controller

    async def _answer(self, seconds):
        await asyncio.sleep(seconds)
        if not self.controller_up:
            raise ControllerGoneError("The controller does not answer")

    def restart_controller(self):
        """The next one knows nothing, and the switches keep their rules."""

        def come_back():
            self.controller_up = True
            self.controller_since = time.monotonic()
            self.changed()

        self.controller_up = False
        self.steering = None
        asyncio.get_running_loop().call_later(CONTROLLER_RESTART, come_back)

    def _applied(self):
        lost = self.failed_nodes
        routes = (
            each
            for each in (*self.active, *self.standby)
            if lost and any(map(lost.intersection, paths_of(each)))
        )
        return Applied(incomplete={route_key(each.id): "a switch is away" for each in routes})

    async def steer(self, steering):
        await self._answer(0.01)
        self._may_fail("steer", ControllerGoneError)
        now, kept = time.monotonic(), {each.id for each in (*steering.active, *steering.standby)}
        for each in {each.id for each in self.active if not each.shed} - {
            each.id for each in steering.active
        }:
            self.empty_at[each] = now + (backlog := self.slow.get("drain", 0.05))
            if backlog > LONGEST_DRAIN:
                self.given_up.add(each)
        for each in {each.id for each in (*self.active, *self.standby)} - kept:
            if self.empty_at.pop(each, 0) > now and not self.harmed and each not in self.given_up:
                self.violations.append(f"route {each} was deleted with packets in it")
        self.steering, self.active, self.standby = steering, steering.active, steering.standby
        self.unready = {each.in_port for each in steering.attachments if not each.ready}
        self.steered_at, self.unanswered = now, True
        self.forgotten = False
        self.changed()
        await self._answer(0.01)
        self._may_fail("answer", ControllerGoneError)
        self.unanswered = False
        self.steerings_to_live -= 1
        if self.steerings_to_live == 0:
            self.restart_controller()
        return self._applied()

    async def report(self, last, wait):
        if last and last.changes == self._changes:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(1.0):
                    await self._changed.wait()
        await self._answer(0.005)
        self._may_fail("report", ControllerGoneError)
        down = self.down
        up = {
            each.dpid: frozenset(
                port
                for other, port in each.ports.items()
                if frozenset((name, other)) not in self.failed_links and other not in down
            )
            for name, each in SITE.datapaths.items()
            if name not in self.failed_nodes and name not in down
        }
        answer = AttachmentReport(answered=True, silent_for=0, counters={"packets": 0})
        asked = self.steering.attachments if self.steering else ()
        cursor = int(time.monotonic())  # a probe a second, of which it remembers 1,000
        probes = [ProbeResult(chain=1, way=0, delay=0.001)] * (cursor - last.cursor if last else 1000)
        return Report.model_construct(
            cursor=cursor,
            changes=self._changes,
            uptime=time.monotonic() - self.controller_since,
            generation=self.steering.generation if self.steering else None,
            ports_up=up,
            attachments={each.name: answer for each in asked if each.name in self.containers},
            probes=probes,
            applied=self._applied(),
            corrections=0,
        )

    async def drained(self, routes, wait):
        def empty():
            known = self.steering.standby if self.steering else ()
            standby = (each for each in known if each.id in routes and self.carries(each))
            return {each.id for each in standby if self.empty_at.get(each.id, 0) <= time.monotonic()}

        await self._answer(0.01 if empty() == set(routes) else wait)
        return empty()

    async def ingress_bytes(self):
        return {}

    async def replica_bytes(self):
        return []

    # Metrics

    description = "the model"

    async def read(self):
        """A delay comes even from a broken chain, so status must find the break out for itself."""
        self._may_fail("read")
        return Observation(time.time(), 1.0, dict(self.rates), dict.fromkeys(self.rates, 0.001))

    # The planner

    def solve(self, scenario, options):
        """Any valid plan. A failover keeps every server that it can."""
        if options.admit:
            return self._admit(scenario, replace(options, admit=False))
        urgent = options.time_limit < 1
        for attempt in range(30):
            stay = 1.0 if urgent and not attempt else 0.6
            if plan := self._draw(scenario, options.running or Plan(), stay):
                return plan
        return Plan(status="infeasible", reason="No plan exists.")

    def _admit(self, scenario, options):
        for names in (
            list(scenario.chains),
            *([name] for name in SCENARIO.chains if name in scenario.chains),
        ):
            if (plan := self.solve(scenario.only(names), options)).found:
                return replace(plan, rejected=dict.fromkeys(scenario.chains.keys() - set(names), "No room."))
        return plan

    def _draw(self, scenario, running, stay):
        reach = {node: shortest_paths(scenario, node) for node in ("left", *SERVERS)}
        placements = {}
        for name, chain in scenario.chains.items():
            old, replicas = running.chains[name].replicas if name in running.chains else [], []
            for index, stop in enumerate(chain.stops):
                allowed = [each for each in scenario.allowed_servers(stop) if each in reach["left"]]
                if index < len(old) and old[index].keys() <= set(allowed) and self.random.random() < stay:
                    replicas.append(old[index])
                    continue
                may_scale = self.scales and stop.replicas == "auto" and len(allowed) > 1
                scales = may_scale and self.random.random() < 0.5
                replicas.append(
                    random_shares(self.random, self.random.sample(allowed or SERVERS, 1 + scales))
                )
            servers = [server for each in replicas for server in each]
            shares = plain_shares([each.values() for each in replicas])
            ends = (chain.ends(hop, servers) for hop in chain.unfolded(shares).hops)
            paths = [reach[start].get(end) for start, end in ends]
            if not all(paths):
                return None
            placements[name] = Placement(tuple(servers), tuple(paths), shares)
        busy = busy_cores(Configuration(scenario, Plan({}, placements)))
        plan = Plan({each: math.floor(load) + 1 for each, load in busy.items()}, placements)
        return with_figures(plan, evaluation) if (evaluation := evaluate(scenario, plan)).valid else None


class Worker:
    def __init__(self, world):
        self._world = world

    async def start(self): ...

    async def close(self): ...

    async def call(self, job, *arguments):
        failover = arguments and getattr(arguments[0], "reason", None) == "fault"
        await asyncio.sleep(0.3 if failover else self._world.slow.get("plan", 0.5) if arguments else 0)
        if arguments:
            self._world._may_fail("plan")
        return job(*arguments)


class Policy:
    """Plans for the rates that it sees, once each time that they change."""

    def __init__(self, world, scenario):
        self._world, self._scenario, self._answered = world, scenario, dict(world.rates)

    def initial(self, time):
        return self._scenario

    def observe(self, observation, running, may_decide=True):
        self._world._may_fail("observe", ZeroDivisionError)
        if not may_decide or not observation.rates or observation.rates == self._answered:
            return None
        self._answered = observation.rates
        return Decision(self._scenario.at_rates(observation.rates), "envelope", "Demand has moved.")

    def settle(self, decision, outcome): ...


def revision_of(vnf):
    return vnf.function


def paths_of(route):
    """Of the hops from the ingress to the egress."""
    return [[NODE_OF[each.dpid] for each in hop.cross_connects] for hop in route.segments if not hop.reply]


def vnf_ports(route):
    return [hop.cross_connects[-1].out_port for hop in route.segments if hop.target is not None]
