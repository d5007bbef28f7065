"""The steps from one plan to another, where licences or cores leave no room for both at once. Pure.

Each stage starts the instances there is room for, and moves onto them every stop that is bound there. That
empties old instances, which makes room for the next stage.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

from orchestrator.daemon.rollout.cores import busy_cores, fit_cores
from orchestrator.model.chain import Chain, Stop
from orchestrator.model.configuration import Configuration
from orchestrator.model.errors import NoPlanError
from orchestrator.model.plan import Instance, Placement, Plan
from orchestrator.model.topology import Faults, merged, shortest_paths

Placed = dict[str, tuple[Chain, Placement]]


def stages(
    before: Configuration, after: Configuration, faults: Faults, limits: Mapping[str, int]
) -> list[Configuration]:
    """Ends with `after`. Any two in a row fit the licences together, and the cores at one per instance."""
    return _Stager(before, after, faults, limits).stages()


def _in_use(placed: Placed) -> set[Instance]:
    return {instance for chain, placement in placed.values() for instance in placement.instances(chain)}


def _shape(chain: Chain) -> object:
    return chain.ingress, chain.egress, [stop.vnf for stop in chain.stops], chain.ways


class _Stager:
    def __init__(
        self, before: Configuration, after: Configuration, faults: Faults, limits: Mapping[str, int]
    ) -> None:
        self._before, self._after, self._faults, self._limits = before, after, faults, limits
        self._both = merged(before.scenario, after.scenario)
        self._working = faults.applied_to(self._both)
        self._goal: Placed = {
            name: (after.scenario.chains[name], each) for name, each in after.plan.chains.items()
        }

    def stages(self) -> list[Configuration]:
        placed: Placed = {
            name: (self._before.scenario.chains[name], each)
            for name, each in self._before.plan.chains.items()
        }
        running = {each for each in self._before.plan.instances if each.server not in self._faults.nodes}
        steps: list[Configuration] = []
        for _ in range(3 * (len(running) + len(self._after.plan.instances)) + 1):
            opened = set(running)
            for instance in self._after.plan.instances:
                if self._has_room(opened, instance):
                    opened.add(instance)
            blocked = [each for each in self._after.plan.instances if each not in opened]
            if not blocked:
                return [*steps, self._after]
            moved = self._advance(placed, opened)
            if _in_use(moved) == running and moved == placed:
                moved = self._make_room(placed, running, blocked)
            placed, running = moved, _in_use(moved)
            steps.append(self._stage(placed))
        raise self._impossible(blocked[0], running)

    def _has_room(self, running: Iterable[Instance], instance: Instance) -> bool:
        others = [each for each in running if each != instance]
        licences = self._both.vnfs[instance.vnf].licences
        return sum(each.server == instance.server for each in others) < self._limits[instance.server] and (
            licences is None or sum(each.vnf == instance.vnf for each in others) < licences
        )

    def _advance(self, placed: Placed, opened: set[Instance]) -> Placed:
        moved: Placed = {}
        for name, (chain, goal) in self._goal.items():
            arrived = [instance in opened for instance in goal.instances(chain)]
            if all(arrived):
                moved[name] = chain, goal
            elif name in placed and not self._faults.cuts(placed[name][1]):  # a broken one is down anyway
                moved[name] = old_chain, now = placed[name]
                if _shape(old_chain) == _shape(chain):
                    servers = [
                        new if ok else old
                        for old, new, ok in zip(now.servers, goal.servers, arrived, strict=True)
                    ]
                    moved[name] = chain, self._routed(name, chain, servers, now) or now
        return moved

    def _make_room(self, placed: Placed, running: set[Instance], blocked: list[Instance]) -> Placed:
        """Empty one old instance that is in the way, onto another of its type or onto a spare server."""
        busy, final = busy_cores(self._stage(placed)), set(self._after.plan.instances)
        in_the_way = [
            old for old in running - final if any(self._has_room(running - {old}, new) for new in blocked)
        ]
        for old in sorted(in_the_way, key=lambda each: (busy[each], each)):
            siblings = sorted(each for each in running - {old} if each.vnf == old.vnf)
            spares = [
                spare
                for spare in (Instance(old.vnf, server) for server in self._both.servers)
                if spare not in running
                and self._has_room(running, spare)
                and sum(each.server == spare.server for each in running | final) < self._limits[spare.server]
            ]
            for refuge in (*sorted(siblings, key=busy.__getitem__), *spares):
                if moved := self._evacuated(placed, old, refuge.server):
                    return moved
        raise self._impossible(blocked[0], running)

    def _evacuated(self, placed: Placed, old: Instance, refuge: str) -> Placed | None:
        moved = dict(placed)
        for name, (chain, now) in placed.items():
            leaving = [instance == old for instance in now.instances(chain)]
            stops = [stop for stop, leaves in zip(chain.stops, leaving, strict=True) if leaves]
            servers = [
                refuge if leaves else server for server, leaves in zip(now.servers, leaving, strict=True)
            ]
            placement = self._routed(name, chain, servers, now)
            if placement is None or any(refuge not in self._working.allowed_servers(stop) for stop in stops):
                return None
            moved[name] = chain, placement
        return moved

    def _routed(self, name: str, chain: Chain, servers: list[str], now: Placement) -> Placement | None:
        """Each hop keeps its path, else takes the goal's, else a shortest one."""
        known = {(path[0], path[-1]): path for path in self._goal[name][1].paths}
        paths = []
        for hop, path in zip(chain.hops, now.paths, strict=True):
            start, end = chain.ends(hop, servers)
            if (path[0], path[-1]) != (start, end):
                path = known.get((start, end)) or shortest_paths(self._working, start).get(end, ())
            paths.append(path)
        return Placement(tuple(servers), tuple(paths)) if all(paths) else None

    def _stage(self, placed: Placed) -> Configuration:
        scenario = replace(
            self._both, chains={**self._both.chains, **{name: pair[0] for name, pair in placed.items()}}
        )
        placements = {name: placement for name, (_, placement) in placed.items()}
        busy = busy_cores(Configuration(scenario, Plan({}, placements)))
        planned = Counter(self._before.plan.instances) | Counter(self._after.plan.instances)
        wishes = {instance: max(planned[instance], math.floor(load) + 1) for instance, load in busy.items()}
        return Configuration(scenario, Plan(fit_cores(wishes, busy, self._limits), placements))

    def _impossible(self, instance: Instance, running: set[Instance]) -> NoPlanError:
        same_type = sorted(each.server for each in running if each.vnf == instance.vnf)
        if len(same_type) == self._both.vnfs[instance.vnf].licences:
            cause = f"every licence is in use, on {', '.join(same_type)}. Add a licence for the move"
        else:
            cause = "each of its cores runs an instance that has nowhere to wait. Add a core or a server"
        return NoPlanError(f'"{instance.vnf}" cannot start on "{instance.server}" without loss: {cause}.')


def pin_unmovable(wanted: Configuration) -> dict[str, Chain]:
    """The scenario's chains, with VNFs held to the server that runs them if a move would lose packets.

    Those are the ones with a single licence, and proxies, whose connections end with them.
    """
    scenario = wanted.scenario
    unmovable = {name for name, vnf in scenario.vnfs.items() if vnf.licences == 1 or vnf.mode == "proxy"}
    held = {each.vnf: each.server for each in wanted.plan.instances if each.vnf in scenario.vnfs}

    def allowed(stop: Stop) -> tuple[str, ...] | None:
        stays = stop.vnf in unmovable and held.get(stop.vnf) in scenario.allowed_servers(stop)
        return (held[stop.vnf],) if stays else stop.servers

    return {
        name: chain.restricted([allowed(stop) for stop in chain.stops])
        for name, chain in scenario.chains.items()
    }
