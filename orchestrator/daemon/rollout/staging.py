"""The steps from one plan to another, where licences, memory or cores leave no room for both. Pure.

Each stage starts the instances there is room for, and moves onto them every stop that is bound there. That
empties old instances, which makes room for the next stage.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import cached_property

from headroom.orchestrator.daemon.rollout.cores import busy_cores, fit_cores
from headroom.orchestrator.drivers.container import revision_of
from headroom.orchestrator.model.chain import MAX_SERVICE_PATHS, Chain, Stop
from headroom.orchestrator.model.configuration import Configuration
from headroom.orchestrator.model.errors import NoPlanError
from headroom.orchestrator.model.limits import Usage
from headroom.orchestrator.model.plan import Instance, Placement, Plan
from headroom.orchestrator.model.scenario import Scenario
from headroom.orchestrator.model.topology import Faults, merged, shortest_paths

Placed = dict[str, tuple[Chain, Placement]]
Replicas = dict[str, int]  # of one stop: the share of each server

_STAGES_FOR_AN_INSTANCE = 3  # it may step aside, be moved to its place, and be stopped. More would be a loop.


def stages(
    before: Configuration,
    after: Configuration,
    faults: Faults,
    limits: Mapping[str, int],
    fixed_size: Collection[str] = (),
) -> list[Configuration]:
    """Ends with `after`. Any two in a row fit the licences and the memory, and have a core for each.

    On the `fixed_size` servers an instance cannot lend its cores, so each takes all that it is planned.
    One whose old and new sizes do not fit side by side there waits on another server meanwhile.
    """
    return _Stager(before, after, faults, limits, fixed_size).stages()


def partial_stage(
    before: Configuration,
    after: Configuration,
    moving: Collection[str],
    limits: Mapping[str, int],
    fixed_size: Collection[str],
) -> Configuration:
    """Only the `moving` chains have their new places. The others still wait for an instance to start."""
    running = {name: before.scenario.vnfs[name] for name in revised_vnfs(before.scenario, after.scenario)}
    if running:
        after = replace(after, scenario=replace(after.scenario, vnfs={**after.scenario.vnfs, **running}))
    return _Stager(before, after, Faults(), limits, fixed_size).stage_moving_only(moving)


def revised_vnfs(before: Scenario, after: Scenario) -> set[str]:
    """Those whose containers must be replaced."""
    in_both = before.vnfs.keys() & after.vnfs.keys()
    changed = (name for name in in_both if before.vnfs[name] != after.vnfs[name])
    return {name for name in changed if revision_of(before.vnfs[name]) != revision_of(after.vnfs[name])}


def _in_use(placed: Placed) -> set[Instance]:
    return {instance for chain, placement in placed.values() for instance in placement.instances(chain)}


def _shape(chain: Chain) -> object:
    return chain.ingress, chain.egress, [stop.vnf for stop in chain.stops], chain.ways


def _towards(now: Replicas, goal: Replicas, ready: set[str]) -> Replicas:
    """Until all of the goal's servers are ready, each new one that is relieves one that must go."""
    if ready.issuperset(goal):
        return goal
    leaving = (server for server in now if server not in goal)
    coming = (server for server in goal if server in ready and server not in now)
    return _handed_on(now, dict(zip(leaving, coming, strict=False)))


def _handed_on(replicas: Replicas, successors: Mapping[str, str]) -> Replicas:
    shares: Counter[str] = Counter()
    for server, share in replicas.items():
        shares[successors.get(server, server)] += share
    return dict(shares)


class _Stager:
    def __init__(
        self,
        before: Configuration,
        after: Configuration,
        faults: Faults,
        limits: Mapping[str, int],
        fixed_size: Collection[str] = (),
    ) -> None:
        self._fixed_size = fixed_size
        # What runs on those servers, as of the last stage.
        self._sizes = {
            each: cores for each, cores in before.plan.instances.items() if each.server in fixed_size
        }
        self._before = before
        self._after = after
        self._faults = faults
        self._limits = limits
        self._both = merged(before.scenario, after.scenario)
        self._goal: Placed = {
            name: (after.scenario.chains[name], each) for name, each in after.plan.chains.items()
        }

    @cached_property
    def _working(self) -> Scenario:
        return self._faults.applied_to(self._both)

    def stages(self) -> list[Configuration]:
        placed: Placed = {
            name: (self._before.scenario.chains[name], each)
            for name, each in self._before.plan.chains.items()
        }
        running = {each for each in self._before.plan.instances if each.server not in self._faults.nodes}
        steps: list[Configuration] = []
        instances = len(running) + len(self._after.plan.instances)
        for _ in range(_STAGES_FOR_AN_INSTANCE * instances + 1):
            opened = self._opened(running)
            growing, cramped = self._resized(opened)
            blocked = [each for each in self._after.plan.instances if each not in opened or each in cramped]
            if not blocked:
                return [*steps, self._after]
            moved = self._advance(placed, opened - cramped)
            is_stuck = _in_use(moved) == running and moved == placed and not growing
            if is_stuck:
                moved = self._make_room(placed, running, blocked)
            placed = moved
            running = _in_use(moved)
            kept = running - growing
            self._sizes = {each: cores for each, cores in self._sizes.items() if each in kept}
            steps.append(self._stage(placed))
        raise self._impossible(blocked[0], running)

    def stage_moving_only(self, moving: Collection[str]) -> Configuration:
        placed: Placed = {}
        for name in self._after.plan.chains:
            source = self._after if name in moving else self._before
            if name in source.plan.chains:
                placed[name] = source.scenario.chains[name], source.plan.chains[name]
        for name in moving:
            for started in self._after.instances_of(name):
                self._sizes.pop(started, None)  # it has the goal's size
        return self._stage(placed)

    def _least_cores(self, instance: Instance) -> int:
        if instance.server not in self._fixed_size:
            return 1
        if cores := self._sizes.get(instance) or self._after.plan.instances.get(instance):
            return cores
        stands_in_for = (
            cores for each, cores in self._before.plan.instances.items() if each.vnf == instance.vnf
        )
        return max(stands_in_for, default=1)

    def _resized(self, opened: set[Instance]) -> tuple[set[Instance], set[Instance]]:
        """Of those that are replaced to resize them: those that can grow now, and those without room."""
        growing = set()
        cramped = set()
        taken = self._taken(opened) if self._sizes else Counter()
        for instance, now in sorted(self._sizes.items()):
            cores = self._after.plan.instances.get(instance, now)
            if cores == now:
                continue
            if taken[instance.server] + cores > self._limits[instance.server]:
                cramped.add(instance)
                continue
            taken[instance.server] += cores
            if cores > now:  # one that shrinks does so last, when its load has
                growing.add(instance)
        return growing, cramped

    def _taken(self, instances: Iterable[Instance]) -> Counter[str]:
        """The least cores that these have, by server."""
        taken = Counter[str]()
        for instance in instances:
            taken[instance.server] += self._least_cores(instance)
        return taken

    def _opened(self, running: set[Instance]) -> set[Instance]:
        """With as many of the goal's instances as there is room for."""
        opened = set(running)
        on_server = self._taken(running)
        usage = Usage(self._both, running)
        for instance in self._after.plan.instances:
            if instance not in opened and self._is_room(instance, on_server[instance.server], usage):
                opened.add(instance)
                on_server[instance.server] += self._least_cores(instance)
                usage.add(instance)
        return opened

    def _is_room(self, instance: Instance, on_its_server: int, usage: Usage) -> bool:
        has_cores = on_its_server + self._least_cores(instance) <= self._limits[instance.server]
        return has_cores and not usage.lacking(instance)

    def _has_room(self, running: Iterable[Instance], instance: Instance) -> bool:
        others = (each for each in running if each != instance)
        rivals = [each for each in others if each.vnf == instance.vnf or each.server == instance.server]
        on_its_server = self._taken(rivals)[instance.server]
        return self._is_room(instance, on_its_server, Usage(self._both, rivals))

    def _advance(self, placed: Placed, opened: set[Instance]) -> Placed:
        moved: Placed = {}
        for name, (chain, goal) in self._goal.items():
            if opened.issuperset(goal.instances(chain)):
                moved[name] = chain, goal
                continue
            if name not in placed:
                continue
            old_chain, now = placed[name]
            if self._faults.cuts(now):  # it is down anyway
                continue
            if _shape(old_chain) != _shape(chain):
                moved[name] = old_chain, now
                continue
            replicas = []
            for stop, old, new in zip(chain.stops, now.replicas, goal.replicas, strict=True):
                ready = {each.server for each in opened if each.vnf == stop.vnf}
                replicas.append(_towards(old, new, ready))
            moved[name] = chain, self._routed(name, chain, replicas, now) or now
        return moved

    def _make_room(self, placed: Placed, running: set[Instance], blocked: list[Instance]) -> Placed:
        """Empty one old instance that is in the way, onto another of its type or onto a spare server."""
        busy = busy_cores(self._stage(placed))
        final = set(self._after.plan.instances)
        in_the_way = [
            old for old in running - final if any(self._has_room(running - {old}, new) for new in blocked)
        ]
        in_the_way += running.intersection(blocked)  # in the way of its own next size
        for old in sorted(in_the_way, key=lambda each: (busy[each], each)):
            siblings = sorted(each for each in running - {old} if each.vnf == old.vnf)
            siblings.sort(key=lambda each: busy[each])
            for refuge in (*siblings, *self._spares(old.vnf, running, final)):
                is_too_small = refuge in self._sizes and busy[old] + busy[refuge] >= self._sizes[refuge]
                if is_too_small:
                    continue
                overloads = busy[old] + busy.get(refuge, 0.0) >= self._limits[refuge.server]
                if moved := self._evacuated(placed, old, refuge.server, overloads):
                    return moved
        raise self._impossible(blocked[0], running)

    def _spares(self, vnf: str, running: set[Instance], final: set[Instance]) -> list[Instance]:
        """Where a passing instance of the VNF would be in nobody's way, now or in the end."""
        on_server = self._taken(running | final)
        spares = []
        for server in self._both.servers:
            spare = Instance(vnf, server)
            if spare in running or not self._has_room(running, spare):
                continue
            if on_server[server] < self._limits[server]:
                spares.append(spare)
        return spares

    def _evacuated(self, placed: Placed, old: Instance, refuge: str, overloads: bool) -> Placed | None:
        moved = dict(placed)
        for name, (chain, now) in placed.items():
            replicas = now.replicas
            for index, (stop, shares) in enumerate(zip(chain.stops, replicas, strict=True)):
                if stop.vnf == old.vnf and old.server in shares:
                    # Replicas may be apart because no one server can carry them.
                    must_stay_apart = overloads and len(shares) > 1
                    if must_stay_apart or refuge not in self._working.allowed_servers(stop):
                        return None
                    replicas[index] = _handed_on(shares, {old.server: refuge})
            placement = self._routed(name, chain, replicas, now)
            if placement is None:
                return None
            moved[name] = chain, placement
        return moved

    def _routed(self, name: str, chain: Chain, replicas: list[Replicas], now: Placement) -> Placement | None:
        """Each hop keeps its path, else takes the goal's, else a shortest one."""
        counts = [len(each) for each in replicas]
        if chain.count_service_paths(counts) > MAX_SERVICE_PATHS:
            return None
        servers = tuple(server for each in replicas for server in each)
        has_replicas = len(servers) > len(counts)
        shares = tuple(tuple(each.values()) for each in replicas) if has_replicas else ()
        hops = zip(chain.unfolded(now.shares).hop_origins, now.paths, strict=True)
        kept = {(origin, path[0], path[-1]): path for origin, path in hops}
        _, goal = self._goal[name]
        known = {(path[0], path[-1]): path for path in goal.paths}
        clashes = set(chain.unfolded(shares).clashes(servers))
        if clashes.difference(chain.unfolded(now.shares).clashes(now.servers)):
            return None
        chain = chain.unfolded(shares)
        paths = []
        for hop, origin in zip(chain.hops, chain.hop_origins, strict=True):
            start, end = chain.ends(hop, servers)
            path = kept.get((origin, start, end)) or known.get((start, end))
            paths.append(path or shortest_paths(self._working, start).get(end, ()))
        return Placement(servers, tuple(paths), shares) if all(paths) else None

    def _stage(self, placed: Placed) -> Configuration:
        chains = {name: chain for name, (chain, _) in placed.items()}
        scenario = replace(self._both, chains={**self._both.chains, **chains})
        placements = {name: placement for name, (_, placement) in placed.items()}
        busy = busy_cores(Configuration(scenario, Plan({}, placements)))
        planned = Counter(self._before.plan.instances) | Counter(self._after.plan.instances)
        wishes = {instance: max(planned[instance], math.floor(load) + 1) for instance, load in busy.items()}
        floors = {instance: self._least_cores(instance) for instance in wishes}
        wishes |= {each: cores for each, cores in floors.items() if each.server in self._fixed_size}
        reasons = {**self._before.plan.rejected, **self._after.plan.rejected}
        shed = {name: reason for name, reason in reasons.items() if name not in placements}
        return Configuration(
            scenario, Plan(fit_cores(wishes, busy, self._limits, floors), placements, rejected=shed)
        )

    def _impossible(self, instance: Instance, running: set[Instance]) -> NoPlanError:
        same_type = sorted(each.server for each in running if each.vnf == instance.vnf)
        lacking = Usage(self._both, running).lacking(instance)
        if instance in running:
            cores = f"{self._sizes[instance]} and {self._after.plan.instances[instance]} cores"
            return NoPlanError(
                f'"{instance.server}" cannot resize "{instance.vnf}" in place, it has no room for {cores} '
                "side by side, and no other server can take it meanwhile. Free some cores, or add a server."
            )
        if lacking and lacking.kind == "memory":
            cause = "its memory is taken by instances that have nowhere to wait. Add memory or a server"
        elif lacking:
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
