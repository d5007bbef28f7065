"""The site's machines: which are needed, which are asleep, and the tasks that switch and meter them."""

import asyncio
import copy
import time
from collections.abc import Callable, Collection, Coroutine, Iterator, Mapping
from typing import Any

from headroom.orchestrator.daemon.power.cycling import EmulatedCycling, SwitchedCycling
from headroom.orchestrator.daemon.power.machine import Machine, PowerRecord, read_records, write_records
from headroom.orchestrator.daemon.power.metering import keep_measuring
from headroom.orchestrator.daemon.state.event_log import EventLog
from headroom.orchestrator.daemon.state.store import Store
from headroom.orchestrator.daemon.telemetry.operational import OperationalState
from headroom.orchestrator.drivers.container import Survey
from headroom.orchestrator.drivers.fleet import Fleet
from headroom.orchestrator.drivers.power.meters import has_meter
from headroom.orchestrator.drivers.power.switches import switch_for
from headroom.orchestrator.model.errors import UnfitError
from headroom.orchestrator.model.power import PowerControl, PowerState
from headroom.orchestrator.model.scenario import Scenario
from headroom.orchestrator.model.site import Site
from headroom.orchestrator.model.topology import Faults
from headroom.orchestrator.policy.power.cycle import Cycle, takes_time_to_switch
from headroom.orchestrator.policy.power.planning import Availability, servers_in_use

_REVIEW_EVERY = 0.5  # seconds
_LINKS_PATIENCE = 10.0  # seconds
_MOST_WARNED_OF = 5

_Kind = tuple[tuple[str, ...], PowerControl | None]


class Machines:
    def __init__(
        self, store: Store, event_log: EventLog, operational: OperationalState, fleet: Fleet
    ) -> None:
        self.by_server: dict[str, Machine] = {}
        self.wanted_ahead: Callable[[], Collection[str]] = frozenset  # for plans that are not in force yet
        self.is_deciding: Callable[[], bool] = bool
        self._store = store
        self._event_log = event_log
        self._operational = operational
        self._fleet = fleet
        self._records = read_records(store)
        self._machines: dict[_Kind, Machine] = {}
        self._made_for: object = None
        self._present_since: dict[Machine, float] = {}
        self._in_use: tuple[object, frozenset[str]] = None, frozenset()
        for record in self._records.values():
            record.cycle.unused_since = None
        self._take_stock()

    @property
    def site(self) -> Site:
        return self._operational.site

    @property
    def scenario(self) -> Scenario:
        return self._store.state.wanted.stated

    @property
    def availability(self) -> Availability:
        switched = {name: each for name, each in self.by_server.items() if each.has_switch}
        failed = self._operational.faults.nodes  # until a failure is there, no plan may count on the server
        asleep = {
            name: each.record.cycle.state
            for name, each in switched.items()
            if each.is_asleep or (each.record.needs_waking and name not in failed)
        }
        always_on = set()
        if switched and not self.site.emulated:
            always_on = {
                name for name in self.scenario.servers if name not in switched or switched[name].stays_on
            }
        return Availability(
            off=frozenset(name for name, state in asleep.items() if state != "booting"),
            booting=frozenset(name for name, state in asleep.items() if state == "booting"),
            always_on=frozenset(always_on - asleep.keys()),
        )

    @property
    def any_can_sleep(self) -> bool:
        return any(each.has_switch for each in self._machines.values())

    def states(self, servers: Collection[str]) -> dict[str, PowerState]:
        """A lab's server that takes no time to boot is on while a plan uses it."""
        on = servers
        if self.site.emulated:
            on = {name for each in self._store.state.in_play for name in each.plan.servers_on}
        states: dict[str, PowerState] = {name: "on" if name in on else "off" for name in servers}
        return states | {name: each.record.cycle.state for name, each in self.by_server.items()}

    def faults_among(self, absent: Faults) -> Faults:
        """A sleeping server is no fault. One that does not wake is."""
        if not self.by_server:
            return absent
        away = {
            name: each for name, each in self.by_server.items() if each.control and each.record.needs_waking
        }
        failed = {name for name, each in away.items() if not each.is_asleep}
        links = frozenset(link for link in absent.links if link.isdisjoint(away))
        return Faults(frozenset(absent.nodes - away.keys() | failed), links)

    def unexpected(self, problems: Mapping[str, str]) -> set[str]:
        """Of those of each server's Docker."""
        away = {name for name, each in self.by_server.items() if each.record.needs_waking}
        return {each for name, each in problems.items() if name not in away}

    async def run(self) -> None:
        running: dict[Machine, list[asyncio.Task[None]]] = {}
        async with asyncio.TaskGroup() as tasks:
            while True:
                self._take_stock()
                for machine in running.keys() - self._machines.values():
                    for task in running.pop(machine):
                        task.cancel()
                for machine in self._machines.values():
                    if machine not in running:
                        running[machine] = list(map(tasks.create_task, self._work_for(machine)))
                await asyncio.sleep(_REVIEW_EVERY)

    def _work_for(self, machine: Machine) -> Iterator[Coroutine[Any, Any, None]]:
        control = machine.control
        if control is None:
            yield EmulatedCycling(machine, self).run()
            return
        if control.switch is not None:
            yield SwitchedCycling(machine, self, control, switch_for(control.switch)).run()
        if has_meter(control):
            bmcs = sum(each.control is not None and each.control.has_bmc for each in self._machines.values())
            yield keep_measuring(machine, control, bmcs, self._warn)

    def _take_stock(self) -> None:
        scenario = self.scenario
        if self._made_for == (given := (self.site, scenario.servers, scenario.sleep_after)):
            return
        self._made_for = given
        self._machines = {kind: self._machines.get(kind) or self._new(*kind) for kind in self._kinds()}
        self.by_server = {name: each for each in self._machines.values() for name in each.servers}
        if self.site.emulated:
            self._records = {name: each.record for name, each in self.by_server.items()}
        self._warn()

    def _kinds(self) -> Iterator[_Kind]:
        site = self.site
        scenario = self.scenario
        if site.emulated:
            yield from (((name,), None) for name in scenario.servers if takes_time_to_switch(scenario, name))
            return
        ours = scenario.servers.keys() | {name for name, each in self._records.items() if each.needs_waking}
        for hosts in site.hosts_by_runtime.values():
            servers = tuple(name for name in hosts if name in site.power)
            if not ours.isdisjoint(servers):
                yield servers, site.power[servers[0]]

    def _new(self, servers: tuple[str, ...], control: PowerControl | None) -> Machine:
        record = next((self._records[name] for name in servers if name in self._records), None)
        if record is None or (control is not None and control.switch is None):
            begins_off = control is None and self._used().isdisjoint(servers)
            record = PowerRecord(Cycle("off" if begins_off else "on", time.time()))
        self._records |= dict.fromkeys(servers, record)
        return Machine(servers, control, record)

    def _used(self) -> frozenset[str]:
        state = self._store.state
        if self._in_use[0] is not state:
            configurations = (*state.in_play, state.wanted.target, state.last_good.target)
            self._in_use = state, frozenset().union(*map(servers_in_use, configurations))
        return self._in_use[1]

    # What each machine's task asks

    def is_needed(self, machine: Machine) -> bool:
        used = self._used()
        ahead = self.wanted_ahead()
        return any(name in used or name in ahead for name in machine.servers)

    def may_stop(self, machine: Machine) -> bool:
        """A drained server is being worked on, and one with a fault may be."""
        servers = self.scenario.servers
        if self.is_deciding() or any(servers[name].drained for name in machine.servers if name in servers):
            return False
        hosting = {each.instance.server for each in self._fleet.inventory().containers}
        return hosting.isdisjoint(machine.servers) and self.is_up(machine)

    def answers(self, machine: Machine) -> bool:
        inventory = self._fleet.inventory()
        return (inventory.unreachable | inventory.pending).isdisjoint(machine.servers)

    def is_up(self, machine: Machine) -> bool:
        """A link that stays down for longer is a fault of its own."""
        ports_up = self._operational.ports_up
        if not self.answers(machine) or None in map(ports_up, machine.servers):
            self._present_since.pop(machine, None)
            return False
        now = time.monotonic()
        if now - self._present_since.setdefault(machine, now) > _LINKS_PATIENCE:
            return True
        links = (
            link.ends
            for link in self.scenario.links
            if link.ends[0] in machine.servers or link.ends[1] in machine.servers
        )
        return not any(self._operational.is_down(*ends) for ends in links)

    async def survey(self, machine: Machine) -> Survey:
        return await asyncio.get_running_loop().run_in_executor(None, self._fleet.survey, machine.servers[0])

    def enter(self, machine: Machine, state: PowerState, message: str | None) -> None:
        cycle = machine.record.cycle
        before = copy.copy(cycle)
        cycle.enter(state, time.time())
        self._present_since.pop(machine, None)
        try:
            with self._store.transaction(required=state == "stopping"):
                write_records(self._store, self._records)
                if message:
                    self._event_log.record("power", state, message)
        except UnfitError:
            vars(cycle).update(vars(before))
            raise
        self._warn()
        self._operational.note_change()

    def note(self, machine: Machine, message: str | None = None) -> None:
        write_records(self._store, self._records)
        if message:
            self._event_log.record("power", "kept on", message)
        self._warn()
        self._operational.wake()

    def _warn(self) -> None:
        machines = self._machines.values()
        switching = [
            each.record.failure or f"{each.name} cannot be switched off: {each.trouble}."
            for each in machines
            if each.record.failure or each.trouble
        ]
        metering = [
            f"The watts of {each.name} cannot be read: {each.meter_trouble}."
            for each in machines
            if each.meter_trouble
        ]
        self._event_log.warn("power", " ".join(switching[:_MOST_WARNED_OF]) or None)
        self._event_log.warn("meter", " ".join(metering[:_MOST_WARNED_OF]) or None)
