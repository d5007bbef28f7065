"""The real daemon on the site in memory: what can be done to it, and what must then hold."""

import asyncio
import contextlib
import math
import random
import sqlite3
import time
from dataclasses import replace
from functools import partial
from itertools import pairwise
from unittest.mock import patch

from headroom.orchestrator.daemon import daemon as daemon_module
from headroom.orchestrator.daemon.control import decider, initial, planning
from headroom.orchestrator.daemon.options import DaemonOptions
from headroom.orchestrator.daemon.power import machines
from headroom.orchestrator.daemon.power.cycling import RETRY_AFTER
from headroom.orchestrator.daemon.rollout import containers
from headroom.orchestrator.daemon.state.machine import LoopState
from headroom.orchestrator.daemon.state.store import Store
from headroom.orchestrator.drivers.power import meters
from headroom.orchestrator.model.errors import HeadroomError
from tests.daemon.model import hosts, stand_ins
from tests.daemon.model.clock import VirtualLoop
from tests.daemon.model.liveness import Liveness
from tests.daemon.model.stand_ins import (
    LINKS,
    NEVER_STARTS,
    SCENARIO,
    SERVERS,
    STARTS_SLOWLY,
    paths_of,
    revision_of,
)

CALLS = (
    "start",
    "resize",
    "remove",
    "wire",
    "save_state",
    "load_state",
    "pause",
    "steer",
    "answer",
    "report",
    "plan",
    "observe",
    "read",
    "provide",
)
NOTICE = 9.0  # seconds by which the daemon has heard of any fault


def simulate(script, folder, seed=0, sleeps=False, spare_cores=None):
    """Runs `script(simulation)` once the first plan is in force."""
    loop = VirtualLoop()

    async def run():
        simulation = Simulation(folder / "state.db", random.Random(seed), sleeps)
        world = simulation.world
        if spare_cores:
            world.become_a_cluster(spare_cores)
        loop.duration_of = world.duration_of
        with (
            patch.object(planning, "solve", world.solve),
            patch.object(sqlite3, "connect", partial(sqlite3.connect, factory=world.connection())),
            # These two would take a quarter of the time, and decide nothing.
            patch.object(daemon_module, "at_observed_rates", lambda *_: None),
            patch.object(machines, "switch_for", lambda bmc: world.hosts[bmc.address]),
            patch.object(meters, "BmcSwitch", lambda bmc: world.hosts[bmc.address]),
            patch.object(containers, "revision_of", revision_of),
            patch.object(decider, "Worker", lambda: stand_ins.Worker(world)),
            patch.object(daemon_module, "OwnExposition", lambda _: world),
            patch.object(daemon_module, "new_policy", lambda scenario, *_: stand_ins.Policy(world, scenario)),
        ):
            try:
                simulation.start()
                await simulation.converge(10)
                await script(simulation)
            except AssertionError as error:
                events = [f"{each.time:.2f} {each.kind} {each.message}" for each in simulation.events()]
                error.add_note("\n".join([f"Seed {seed}:", *sorted(simulation.log + events)]))
                raise
            finally:
                await simulation.kill()

    with patch("time.monotonic", loop.time), patch("time.time", loop.time), contextlib.closing(loop):
        loop.run_until_complete(run())
    for each in folder.glob("state.*"):
        each.unlink()


class Simulation:
    def __init__(self, path, random, sleeps):
        self.random, self.world, self.log = random, stand_ins.World(random, sleeps), []
        self.requests, self._asked_the_impossible = [], False
        self.may_be_stated = {SCENARIO.name}  # the last that was applied, and those whose answer never came
        self._path, self._disturbed = path, 0.0
        self._ever_asked = {SCENARIO.name}
        self._liveness = Liveness(self.world)

    def start(self):
        store, options, world = Store(self._path), DaemonOptions(), self.world
        if store.empty:
            store.save(LoopState.first(initial.first_change(SCENARIO, options, None)))
        self.daemon = daemon_module.Daemon(store, world, world.fleet, world, options, None, "")
        self._running = asyncio.create_task(self.daemon.run())

    async def kill(self):
        """Nothing of it runs on, and nothing that it does while it ends is stored."""
        self.daemon.store.close()
        self.world.paused.clear()  # a host's agent ends with the daemon, and releases what it held
        for thread in asyncio.get_running_loop().threads:
            thread.cancel()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)

    def events(self):
        return self.daemon.store.events()

    def status(self):
        return self.daemon.status()

    def note(self, what):
        self.log.append(f"{time.time():.2f} > {what}")

    # What must hold

    def check(self):
        assert not self._running.done(), f"The daemon ended: {self._running.exception()!r}"
        assert not self.world.violations, self.world.violations[0]
        for each in self.requests:
            if each.done() and not each.cancelled():
                each.result()
        world, status, now = self.world, self.status(), time.monotonic()
        state = self.daemon.store.state
        self._liveness.check(self.daemon.stated, state.wanted.stated, state.phase == "steady")
        shown = {name: each["paths"] for name, each in (status.plan or {"chains": {}})["chains"].items()}
        followed = {name: paths_of(route) for name in SCENARIO.chains if (route := world.route_of(name))}
        being_told = world.unanswered or now - world.steered_at < 0.1
        unconfirmed = world.forgotten or (status.activity == "changing: flip" and being_told)
        assert shown == followed or unconfirmed, "Status does not show the plan that packets follow."
        if now - max(self._disturbed, world.failing.get("report", 0)) < NOTICE or not world.controller_up:
            return status
        for name, chain in status.chains.items():
            assert (chain.state == "shed") >= bool(world.route_of(name, shed=True)) or unconfirmed
            assert chain.state != "ok" or unconfirmed or world.carries(world.route_of(name)), (
                f"{name} is not ok."
            )
        if status.converged:
            reachable = (
                each for each in world.containers.values() if each.instance.server not in world.unreachable
            )
            running = sorted((*each.instance, each.cores) for each in reachable)
            assert running == sorted((each.vnf, each.server, each.cores) for each in status.instances)
        return status

    async def until(self, condition, seconds, every=0.25):
        deadline = time.monotonic() + seconds
        while not condition(self.check()):
            if time.monotonic() >= deadline:
                return False
            await asyncio.sleep(min(every, deadline - time.monotonic()) + 1e-6)
        return True

    async def wait(self, seconds):
        await self.until(lambda _: False, seconds, every=max(0.25, seconds / 4))

    async def converge(self, seconds=900):
        def settled(status):
            return status.converged and all(each.done() for each in self.requests)

        assert await self.until(settled, seconds, every=1.0), (
            f"It does not converge: {self.status().warnings}"
        )

    async def outlast(self):
        """Long enough to see whether a chain is left down."""
        world = self.world
        await self.wait(2)
        await self.until(lambda _: all(map(world.serves, self.daemon.stated.chains)), 20, every=2.0)

    async def finish(self):
        await self.outlast()
        self.heal()
        self.world.rates = {name: min(rate, 3e8) for name, rate in self.world.rates.items()}
        await self.wait(3)
        if self.world.site.power:
            await self.until(self._knows_what_sleeps, 2 * RETRY_AFTER, every=2.0)
        await self.converge()  # a decision for the earlier rates may still shed a chain
        await self.until(
            lambda status: all(each.state != "shed" for each in status.chains.values()), 200, every=2.0
        )
        await self.converge()
        self._disturbed = 0.0
        status = self.check()
        assert status.scenario in self.may_be_stated, "The last good plan was lost."
        for name in self.daemon.stated.chains:
            route = self.world.route_of(name)
            assert route, f"{name} has no route."
            assert self.world.carries(route), f"{name} is down."
        assert not self.world.standby
        if self.world.site.power:
            assert await self.until(self._knows_what_sleeps, 2 * RETRY_AFTER, every=2.0), (
                self.status().servers
            )

    def _knows_what_sleeps(self, status):
        truth = {name: "on" if host.is_up else "off" for name, host in self.world.hosts.items()}
        return not status.failed_nodes and truth == {
            name: each.power for name, each in status.servers.items()
        }

    # What users do

    def request(self, edit, name=None, dry_run=False, **more):
        async def ask():
            if name and not dry_run:
                self.may_be_stated.add(name)
                self._ever_asked.add(name)
            try:
                await self.daemon.decider.apply(edit, f"Applied {name}.", dry_run, **more)
            except HeadroomError as error:
                if name and not dry_run and "Packets follow the new plan" not in str(error):
                    self.may_be_stated.discard(name)
                return error
            if name and not dry_run:
                self.may_be_stated = {each for each in self.may_be_stated if each != "first" and each >= name}
            return None

        self.requests.append(task := asyncio.create_task(ask()))
        return task

    def apply(self, dry_run=False, function=None, chains=None, rates=None):
        draw, name = self.random, f"applied-{len(self.requests):02}"
        rates = rates or ([3e8] if chains else [3e8, 3e8, 8e8, 1.1e9])
        chains = chains or draw.choice([("web", "video")] * 3 + [("video",)])
        function = function or draw.choice(["monitor", "monitor", "firewall"])
        scenario = replace(
            SCENARIO.at_rates({each: draw.choice(rates) for each in chains}),
            name=name,
            vnfs={**SCENARIO.vnfs, "tm": replace(SCENARIO.vnfs["tm"], function=function)},
        )
        scenario = replace(scenario, chains={each: scenario.chains[each] for each in chains})
        self.note(f"apply {name}: {chains}, {function}, dry run {dry_run}")
        return self.request(lambda _: scenario, name, dry_run)

    def dry_run(self):
        return self.apply(dry_run=True)

    def apply_what_never_starts(self):
        self._asked_the_impossible = True
        return self.apply(function=NEVER_STARTS)

    def apply_what_starts_slowly(self):
        return self.apply(function=STARTS_SLOWLY)

    def apply_what_fills_the_servers(self):
        """No fewer servers could carry what is stated, whatever the real traffic is."""
        return self.apply(chains=("web", "video"), rates=[1.1e9])

    def drain(self, server=None):
        server = server or self.random.choice(SERVERS)
        self.note(f"drain {server}")
        return self.request(
            lambda stated: replace(
                stated,
                servers={
                    name: replace(each, drained=name == server) for name, each in stated.servers.items()
                },
            )
        )

    def surge(self):
        self.world.rates[self.random.choice(sorted(SCENARIO.chains))] = self.random.choice(
            [3e8, 9e8, 1.3e9, 5e9]
        )
        self.note(f"rates {self.world.rates}")

    # What goes wrong

    def disturb(self, what, harm=True):
        self.note(what)
        self._disturbed = time.monotonic()
        self._liveness.excuse()
        self.world.harmed |= harm
        self.world.changed()

    def _excuse(self, server):
        held = self.world.containers.values()
        self.world.excused |= {each.in_port for each in held if each.instance.server == server}

    async def fail_link(self):
        """If it is the only trouble, the chains are back in a second, whatever the daemon was doing."""
        world, now = self.world, time.monotonic()
        controller_stays = world.controller_up and not 0 < world.steerings_to_live < math.inf
        alone = not world.harmed and not world.failing and controller_stays and world.active
        starting = "start" in world.slow or self._asked_the_impossible  # its server is busy until it ends
        used = [arc for route in world.active for path in paths_of(route) for arc in pairwise(path)]
        world.failed_links.add(link := frozenset(self.random.choice(used or LINKS)))
        self.disturb(f"fail {sorted(link)}")
        if alone and not starting and now > world.controller_since + 1:
            back = await self.until(lambda _: all(map(world.carries, world.active)), 1.0, every=0.1)
            assert back or self._was_between_stages(), "The failover had to wait."

    def _was_between_stages(self):
        state = self.daemon.store.state
        return state.deployed.plan.instances.keys() != state.last_good.target.plan.instances.keys()

    def fail_node(self, node=None):
        self.world.failed_nodes.add(node := node or self.random.choice([*SERVERS, "a", "b", "left"]))
        self._excuse(node)
        self.disturb(f"fail {node}")

    def fail_docker(self):
        self.world.unreachable.add(server := self.random.choice(SERVERS))
        self._excuse(server)
        self.disturb(f"fail Docker on {server}")

    def fail_container(self):
        if self.world.containers:
            name, how = self.random.choice(sorted(self.world.containers)), self.random.randrange(3)
            self.world.excused.add((container := self.world.containers.pop(name)).in_port)
            if how:
                self.world.containers[name] = replace(
                    container, **({"wired": False}, {"state": "stopped"})[how - 1]
                )
            self.disturb(f"{('remove', 'unwire', 'kill')[how]} {container.instance}")

    def fail_driver(self, call=None, seconds=None):
        call, seconds = call or self.random.choice(CALLS), seconds or self.random.choice([0.3, 2, 20, 5000])
        self.world.failing[call] = time.monotonic() + seconds
        self.disturb(f"{call} fails for {seconds} s", harm=False)

    def slow_down(self):
        what, seconds = self.random.choice(
            [("plan", 10), ("start", 6), ("drain", 4), ("drain", 40), ("resize", 0.1)]
        )
        self.world.slow[what] = seconds
        self.note(f"{what} takes {seconds} s")

    def fail_controller(self):
        self.world.controller_up, self.world.steering = False, None
        self.disturb("the controller dies", harm=False)

    def restart_controller_in_a_change(self):
        self.world.steerings_to_live = steerings = self.random.randint(1, 5)
        self.note(f"the controller restarts after {steerings} steerings")
        self.apply()

    def fail_bmc(self):
        server = self.random.choice(SERVERS)
        self.world.hosts[server].manner = self.random.choice(hosts.MANNERS)
        self.note(f"the BMC of {server} {self.world.hosts[server].manner}")

    def switch_on_by_hand(self):
        self.world.hosts[server := self.random.choice(SERVERS)].switch_on()
        self.note(f"someone switches {server} on")

    async def let_a_server_sleep(self):
        """It is drained to empty it, and then given back."""
        self.drain()
        await self.wait(3)
        self.drain("none")
        await self.wait(self.random.choice([hosts.SLEEP_AFTER + 2, 15]))

    async def restart_in_a_boot_or_a_stop(self):
        def is_switching(status):
            return any(each.power in ("booting", "stopping") for each in status.servers.values())

        self.random.choice([self.apply_what_fills_the_servers, self.drain, self.apply])()
        await self.until(is_switching, 10)
        await self.restart()

    def fill_the_disk(self):
        self.fail_driver("store")

    async def restart(self):
        self.note("restart")
        self._liveness.excuse()
        if self.daemon.store.failure:  # the next daemon begins from an older state, which may cost packets
            self.world.harmed = True
            self.world.forgets()
            self.may_be_stated |= self._ever_asked
        await self.kill()
        self.start()
        self._disturbed = time.monotonic()

    async def restart_and_apply(self):
        await self.restart()
        self.random.choice([self.apply, self.apply_what_never_starts])()

    def heal(self):
        world = self.world
        for each in (world.failed_links, world.failed_nodes, world.unreachable, world.failing):
            each.clear()
        world.slow = {name: seconds for name, seconds in world.slow.items() if name == "drain"}
        for host in world.hosts.values():
            host.mend()
        if not world.controller_up:
            world.controller_up, world.controller_since = True, time.monotonic()
        self.disturb("heal", harm=False)

    async def reach(self, step, seconds=3.0):
        """Until the daemon is at this step, if it is on its way there."""
        return await self.until(lambda status: step in (status.activity or ""), seconds, every=0.009)

    async def random_step(self):
        weights = {
            self.apply: 5,
            self.dry_run: 1,
            self.apply_what_never_starts: 2,
            self.apply_what_starts_slowly: 2,
            self.apply_what_fills_the_servers: 2,
            self.drain: 2,
            self.surge: 2,
            self.fail_link: 3,
            self.fail_node: 1.5,
            self.fail_docker: 1,
            self.fail_container: 2,
            self.fail_driver: 3,
            self.fail_controller: 0.5,
            self.restart_controller_in_a_change: 2,
            self.fill_the_disk: 1,
            self.slow_down: 2,
            self.restart: 1,
            self.restart_and_apply: 1.5,
            self.heal: 2,
        }
        if self.world.site.power:
            weights[self.fail_bmc] = 5
            weights[self.switch_on_by_hand] = 1
            weights[self.let_a_server_sleep] = 10
            weights[self.restart_in_a_boot_or_a_stop] = 6
        if asyncio.iscoroutine(done := self.random.choices(list(weights), weights.values())[0]()):
            await done
        await self.wait(
            self.random.choice([0.0, 0.1, 0.5 + self.random.random() / 2, 0.51, 0.73, 0.75, 1.0, 3.0, 10.0])
        )
