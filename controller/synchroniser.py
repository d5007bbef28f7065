"""Keeps the switches at the wanted rules by comparing, never by wiping."""

import itertools
import logging
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping

from headroom.controller.aliases import Aliases
from headroom.controller.compiler import Compiler, Tables
from headroom.controller.compiler.aliases import LOOKUP
from headroom.controller.datapaths import Datapaths
from headroom.controller.leases import Leases
from headroom.controller.messages import (
    Applied,
    Port,
    RateLimit,
    ReplicaBytes,
    Route,
    RouteId,
    Steering,
    Tester,
    TesterLease,
    route_key,
)
from headroom.controller.neighbours import End, Neighbour, Neighbours
from headroom.controller.readings import gather, must_read_meters, read_meters, tables_of
from headroom.controller.rules import ALIAS_TABLE, OWNER_MASK, ROLE_MASK, Role, Rule, RuleKey, cookie, owns
from headroom.controller.switch import Switch, rule_of
from headroom.controller.table_update import TableUpdate

COUNTER_TIMEOUT = 0.5  # seconds; a scrape is better partial than late
AUDIT_PERIOD = 3.0  # for all the switches, if they are few
SHORTEST_AUDIT_PAUSE = 0.1  # between two of them
RESTS_FOR_AN_AUDIT = 20  # so that reading tables takes a twentieth of the time at most
LONGEST_AUDIT_PAUSE = 1.0
GIVING_WAY = 0.2  # the longest that a reading or a probe waits for a change of rules
UNKNOWN_COUNT = 2**64 - 1  # what a switch reports of a counter that it does not keep

log = logging.getLogger(__name__)

Counts = dict[int, dict[Rule, int]]  # packets, by switch


class FlowSynchroniser:
    """Until it is given a steering it touches nothing, so a restart leaves traffic flowing."""

    def __init__(self, datapaths: Datapaths) -> None:
        self.steering: Steering | None = None
        self.applied = Applied(incomplete={})
        self.corrections = 0
        self._audits_resume_at = 0.0  # until then, a rule that someone has changed stays as it is
        self._datapaths = datapaths
        self._neighbours = Neighbours()
        self._aliases = Aliases()
        self._leases = Leases()
        self._testers: tuple[Tester, ...] = ()
        self._lock = threading.Lock()
        self._compiler = Compiler()
        self._compiled_from: object = None
        self._in_step: dict[
            int, tuple[object, object]
        ] = {}  # the wanted and installed rules, as last compared
        self._edits: Counter[int] = (
            Counter()
        )  # how often each switch has been compared, and so perhaps changed
        self._not_steering = threading.Event()
        self._not_steering.set()
        self._counted: dict[int, int] = {}
        self.busy_at: dict[int, float] = {}  # by chain, when its ingress was last seen to count

    def steer(self, steering: Steering) -> Applied:
        self._not_steering.clear()
        try:
            with self._lock:
                self._synchronise(steering)
                self.steering = steering
                return self.applied
        finally:
            self._not_steering.set()

    def give_way(self) -> None:
        """Whatever only observes calls this first, since the change under way may be a repair."""
        self._not_steering.wait(GIVING_WAY)

    def learn(self, neighbours: Iterable[Neighbour], destinations: Iterable[tuple[End, str]] = ()) -> None:
        """Returns once packets for them get their addresses. `destinations` are MACs that need an alias."""
        with self._lock:
            news = [each for each in neighbours if self._neighbours.note(each)]
            new_aliases = [each for each in destinations if self._aliases.note(*each)]
            if self.steering and (news or new_aliases):
                self._synchronise(self.steering)

    def has_alias(self, end: End, mac: str) -> bool:
        """Whether the switch has the rule for it."""
        switch = self._datapaths.get(end[0])
        key = ALIAS_TABLE, LOOKUP, (("eth_dst", mac), ("in_port", end[1]))
        return switch is not None and key in (switch.installed or {})

    def uncarried_frames(self) -> dict[End, int]:
        """Read now: what has come to each end of a chain, and has been taken by no chain."""
        steering = self.steering
        if steering is None or not steering.exclusive:
            return {}
        self.give_way()
        mark = cookie(steering.site, Role.UNCARRIED)
        switches = self._managed(steering)
        dpids = {route.entrance(reply)[0] for route in steering.active for reply in (False, True)}
        tables = gather({dpid: switches[dpid].flows(mark, ROLE_MASK) for dpid in dpids & switches.keys()})
        return {
            (dpid, int(str(dict(rule_of(flow).match)["in_port"]))): flow.packet_count
            for dpid, flows in tables.items()
            for flow in flows
            if flow.packet_count != UNKNOWN_COUNT
        }

    def lease(self, lease: TesterLease) -> dict[int, str]:
        """By chain, why its test traffic cannot enter. Returns once the switches have the others' rules."""
        with self._lock:
            if taken := self._leases.renew(lease, time.monotonic()):
                return dict.fromkeys(taken, "another test is running on it")
            if self.steering and self._follow_leases():
                self._synchronise(self.steering)
            routes = {route.chain: route for route in self.steering.active} if self.steering else {}
            faults = {}
            for chain in (each.chain for each in lease.testers):
                if chain not in routes or routes[chain].shed:
                    faults[chain] = "it is not deployed"
                elif fault := self.tables.untestable.get(chain):
                    faults[chain] = fault
            return faults

    def _follow_leases(self) -> bool:
        """True if the testers have changed."""
        before = self._testers
        self._testers = self._leases.testers(time.monotonic())
        return self._testers != before

    @property
    def tables(self) -> Tables:
        return self._compiler.tables

    def keep(self) -> None:
        """For ever: follow switches and ports as they come and go, and read each table in turn."""
        seen = 0
        next_audit = 0.0
        unaudited: list[int] = []
        while True:
            latest = self._datapaths.wait(seen, max(0.0, next_audit - time.monotonic()))
            changed = latest != seen
            seen = latest
            if (began := time.monotonic()) >= next_audit:
                dpids = self.steering.dpids if self.steering else ()
                unaudited = unaudited or sorted(dpids)
                if self.steering and unaudited and not changed and began >= self._audits_resume_at:
                    changed = self._audit(self.steering, unaudited.pop())
                rest = min(RESTS_FOR_AN_AUDIT * (time.monotonic() - began), LONGEST_AUDIT_PAUSE)
                next_audit = time.monotonic() + max(
                    AUDIT_PERIOD / max(1, len(dpids)), SHORTEST_AUDIT_PAUSE, rest
                )
            with self._lock:
                changed |= self._follow_leases()
                if self.steering and (changed or self.applied.incomplete):
                    self._synchronise(self.steering)

    def pause_audits(self, seconds: float) -> None:
        """0 ends a pause, and returns once the switches have their rules again."""
        self._audits_resume_at = time.monotonic() + seconds
        ends_a_pause = seconds == 0
        if ends_a_pause:
            self._repair_every_switch()

    def ingress_bytes(self) -> dict[int, int]:
        """Each chain's counter, read now. A chain whose switch is silent, or does not count, is left out."""
        steering = self.steering
        if steering is None:
            return {}
        self.give_way()
        mark = cookie(steering.site, Role.CLASSIFY)
        entries = {route.ingress_dpid for route in steering.active}
        switches = self._managed(steering)
        asked = {dpid: switches[dpid].flows(mark, ROLE_MASK) for dpid in entries & switches.keys()}
        counts: defaultdict[int, list[int]] = defaultdict(list)
        for flow in itertools.chain(*gather(asked, COUNTER_TIMEOUT).values()):
            counts[flow.cookie & 0xFFFF].append(flow.byte_count)
        counted = {chain: sum(each) for chain, each in counts.items() if UNKNOWN_COUNT not in each}
        risen = (chain for chain, count in counted.items() if count != self._counted.get(chain, count))
        self.busy_at |= dict.fromkeys(risen, time.monotonic())
        self._counted = counted
        return counted

    def dropped_bytes(self) -> dict[int, int]:
        """What each chain's meter has dropped, read now. A chain whose switch does not say is left out."""
        if self.steering is None:
            return {}
        switches = {dpid: each for dpid, each in self._managed(self.steering).items() if each.meters.ids}
        counters = gather({dpid: each.meter_counters() for dpid, each in switches.items()}, 0.5)
        limits = _limits(self.steering.active)
        dropped = {}
        for dpid, meters in counters.items():
            counts = {each.meter_id: band.byte_band_count for each in meters for band in each.band_stats}
            for chain, meter in dict(switches[dpid].meters.ids).items():
                if chain in limits[dpid] and counts.get(meter, UNKNOWN_COUNT) != UNKNOWN_COUNT:
                    dropped[chain] = counts[meter]
        return dropped

    def replica_bytes(self) -> list[ReplicaBytes]:
        """Read now. A route is left out if a switch that hashes for it is silent."""
        if (steering := self.steering) is None:
            return []
        shares = self.tables.shares
        switches = self._managed(steering)
        mark = cookie(steering.site, Role.SHARE)
        asked = {dpid: switches[dpid].flows(mark, ROLE_MASK) for dpid in shares.keys() & switches.keys()}
        tables = gather(asked, COUNTER_TIMEOUT)
        counts: Counter[tuple[RouteId, int]] = Counter()
        for dpid, flows in tables.items():
            for flow in flows:
                if replica := shares[dpid].get(rule_of(flow).key):
                    counts[replica] += flow.byte_count
        unknown = {route for dpid in shares.keys() - tables.keys() for route, _ in shares[dpid].values()}
        return [
            ReplicaBytes(route=route, stop=stop, count=count)
            for (route, stop), count in counts.items()
            if route not in unknown
        ]

    def packet_counts(self, dpids: Collection[int]) -> Counts:
        """By switch, what each of Headroom's rules has counted. A switch that does not say is left out."""
        if (steering := self.steering) is None:
            return {}
        self.give_way()
        switches = {dpid: each for dpid, each in self._managed(steering).items() if dpid in dpids}
        tables = gather(
            {dpid: each.flows(cookie(steering.site), OWNER_MASK) for dpid, each in switches.items()}
        )
        return {
            dpid: {rule_of(flow): flow.packet_count for flow in flows}
            for dpid, flows in tables.items()
            if all(flow.packet_count != UNKNOWN_COUNT for flow in flows)
        }

    def port_numbers(self) -> dict[int, dict[Port, int]]:
        return {dpid: switch.port_numbers() for dpid, switch in self._datapaths.connected().items()}

    def _managed(self, steering: Steering) -> dict[int, Switch]:
        return {dpid: each for dpid, each in self._datapaths.connected().items() if dpid in steering.dpids}

    def _audit(self, steering: Steering, dpid: int) -> bool:
        """Read one table again, holding up no change meanwhile. True if it was not as it had been left."""
        if (switch := self._datapaths.get(dpid)) is None:
            return False
        self.give_way()
        with self._lock:
            edits = self._edits[dpid]
        table = tables_of(steering, {dpid: switch}).get(dpid)
        with self._lock:
            return edits == self._edits[dpid] and self._compare(steering, switch, table)

    def _repair_every_switch(self) -> None:
        """Unlike an audit, this reads under the lock, so that no change makes it pass over a switch."""
        with self._lock:
            steering = self.steering
            if steering is None:
                return
            switches = self._managed(steering)
            tables = tables_of(steering, switches)
            for dpid, switch in switches.items():
                self._compare(steering, switch, tables.get(dpid))
            self._synchronise(steering)

    def _compare(self, steering: Steering, switch: Switch, table: dict[RuleKey, Rule] | None) -> bool:
        believed = switch.installed
        believed_meters = switch.meters.installed
        if table is not None and table == believed and not switch.meters.ids:
            return False
        switch.meters.installed = None
        switch.installed = table
        if believed is None or table is None:
            return True
        own_meters = list(switch.meters.ids.values())
        if own_meters:
            read_meters(steering, {0: switch})
        found_meters: Mapping[int, RateLimit | None] = switch.meters.installed or {}
        meters_differ = any(
            (believed_meters or {}).get(each) != found_meters.get(each) for each in own_meters
        )
        differing = {rule.key for rule in set(believed.values()) ^ set(table.values())}
        if differing:
            log.warning("switch %016x: correcting %d rules", switch.datapath.id, len(differing))
        self.corrections += len(differing) + meters_differ
        return bool(differing) or meters_differ

    @staticmethod
    def _read(steering: Steering, switches: Mapping[int, Switch]) -> None:
        tables = tables_of(steering, switches)
        for dpid, switch in switches.items():
            switch.meters.installed = None
            switch.installed = tables.get(dpid)

    def _synchronise(self, steering: Steering) -> None:
        managed = self._managed(steering)
        self._read(steering, {dpid: each for dpid, each in managed.items() if each.installed is None})
        for dpid, switch in managed.items():
            if switch.installed is not None and dpid not in self._in_step:
                own = [rule for rule in switch.installed.values() if owns(steering.site, rule)]
                self._neighbours.adopt(dpid, own)
                self._aliases.adopt(dpid, own)
        tables = self._tables(steering, managed)
        # A route that is not active yet reserves its meter, so that the lack of one shows before the flip.
        limits = _limits([*steering.standby, *steering.active])
        switches = {
            dpid: each
            for dpid, each in managed.items()
            if dpid in limits or each.meters.ids or not self._is_in_step(dpid, each, tables)
        }
        self._edits.update(switches.keys())
        read_meters(
            steering, {dpid: each for dpid, each in switches.items() if must_read_meters(each, limits[dpid])}
        )
        faults = {dpid: "does not answer" for dpid, each in switches.items() if each.installed is None}
        faults |= TableUpdate(steering, tables, limits, self._unheard_chains(steering)).send(switches)
        for dpid, switch in switches.items():
            if switch.installed is not None:
                self._in_step[dpid] = tables.rules[dpid], switch.installed
        self.applied = _applied(steering, tables, managed, faults)

    def _unheard_chains(self, steering: Steering) -> set[int]:
        """Those whose aliases have not yet been read back from both their end switches."""
        unheard = set()
        for route in steering.active:
            if route.keeps_addresses:
                end_switches = {route.entrance(reply)[0] for reply in (False, True)}
                if not end_switches <= self._aliases.adopted:
                    unheard.add(route.chain)
        return unheard

    def _is_in_step(self, dpid: int, switch: Switch, tables: Tables) -> bool:
        wanted, installed = self._in_step.get(dpid, (None, None))
        return wanted is tables.rules[dpid] and installed is switch.installed

    def _tables(self, steering: Steering, switches: Mapping[int, Switch]) -> Tables:
        ports = {dpid: switch.port_numbers() for dpid, switch in switches.items()}
        if self._testers:
            steering = steering.model_copy(update={"testers": self._testers})
        neighbours = self._neighbours.all()
        aliases = self._aliases.for_routes((*steering.standby, *steering.active), ports, neighbours)
        inputs = steering, ports, neighbours, aliases
        if self._compiled_from != inputs:
            self._compiler.compile(*inputs)
            self._compiled_from = inputs
        return self.tables


def _applied(
    steering: Steering, tables: Tables, switches: Mapping[int, Switch], faults: Mapping[int, str]
) -> Applied:
    """Each route that lacks a rule or its meter, with the cause. `faults` are by switch."""
    incomplete = {}
    for dpid, fault in faults.items():
        for route_id, dpids in tables.switches_of.items():
            if dpid in dpids:
                incomplete[route_id] = f"switch {dpid:016x} {fault}"
    for route in (*steering.standby, *steering.active):
        ingress = switches.get(route.ingress_dpid) if route.limit else None
        lack = ingress.meters.lack(route.chain) if ingress else None
        if lack:
            incomplete.setdefault(route.id, f"switch {route.ingress_dpid:016x} {lack}")
    incomplete |= tables.incomplete
    return Applied(incomplete={route_key(route_id): fault for route_id, fault in incomplete.items()})


def _limits(routes: Iterable[Route]) -> defaultdict[int, dict[int, RateLimit]]:
    """By switch and chain. Of two routes of one chain, the later holds."""
    limits: defaultdict[int, dict[int, RateLimit]] = defaultdict(dict)
    for route in routes:
        if route.limit is not None:
            limits[route.ingress_dpid][route.chain] = route.limit
    return limits
