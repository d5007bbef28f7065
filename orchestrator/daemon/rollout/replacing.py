"""Changes on servers that cannot resize a container, where both sizes must run side by side. Pure."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from headroom.orchestrator.daemon.rollout.containers import Key, needs
from headroom.orchestrator.daemon.rollout.staging import stages
from headroom.orchestrator.model.configuration import Configuration
from headroom.orchestrator.model.errors import NoPlanError
from headroom.orchestrator.model.plan import Plan
from headroom.orchestrator.model.topology import Faults


def staged(
    before: Configuration,
    after: Configuration,
    faults: Faults,
    limits: Mapping[str, int],
    fixed_limits: Mapping[str, int],
    urgent: bool,
) -> list[Configuration]:
    """As `stages`, where the servers of `fixed_limits` cannot resize, and have that many CPUs."""
    if not fixed_limits:
        return stages(before, after, faults, limits)
    try:
        require_proxies_kept(before, after, fixed_limits)
        steps = _as_they_will_run(before, after, faults, limits, fixed_limits)
    except NoPlanError:
        if not urgent:
            raise
        steps = stages(before, after, faults, limits)
        if room := making_room(before, steps[0], fixed_limits):
            steps.insert(0, room)
    return steps


def _as_they_will_run(
    before: Configuration,
    after: Configuration,
    faults: Faults,
    limits: Mapping[str, int],
    fixed_limits: Mapping[str, int],
) -> list[Configuration]:
    """A rollout works out each stage from the one in force. So must this, or a change could stop half way."""
    steps = [before]
    while True:
        following = stages(steps[-1], after, faults, {**limits, **fixed_limits}, fixed_limits.keys())[0]
        require_room(steps[-1], following, fixed_limits)
        if following is after:
            return [*steps[1:], after]
        if following in steps:
            raise NoPlanError(
                "The servers cannot resize their instances in place, and no order of moves makes room for "
                "the new sizes. Free some cores, or add a server."
            )
        steps.append(following)


def crowded_servers(together: Iterable[Configuration], limits: Mapping[str, int]) -> dict[str, int]:
    """Of the servers with these limits, those that cannot run all this at once, with the cores it takes."""
    if not limits:
        return {}
    keys = {key for each in together for key in _fixed_needs(each, limits)}
    taken = Counter[str]()
    for key in keys:
        taken[key.instance.server] += key.cores or 0
    return {server: cores for server, cores in taken.items() if cores > limits[server]}


def _fixed_needs(running: Configuration, servers: Collection[str]) -> set[Key]:
    return {key for key in needs(running, frozenset(servers)) if key.cores is not None}


def require_room(before: Configuration, after: Configuration, limits: Mapping[str, int]) -> None:
    for server, cores in crowded_servers([before, after], limits).items():
        raise NoPlanError(
            f'"{server}" cannot resize its instances in place, so the old ones and the new need '
            f"{cores} cores side by side, and it has {limits[server]}. Move a VNF away first, or give the "
            "server fewer cores in the scenario than it has."
        )


def require_proxies_kept(before: Configuration, after: Configuration, limits: Mapping[str, int]) -> None:
    for instance, cores in after.plan.instances.items():
        is_resized = before.plan.instances.get(instance, cores) != cores
        if is_resized and instance.server in limits and after.scenario.vnfs[instance.vnf].mode == "proxy":
            raise NoPlanError(
                f'"{instance.server}" cannot resize the proxy "{instance.vnf}" in place, and its connections '
                "would end if it were replaced."
            )


def making_room(
    before: Configuration, after: Configuration, limits: Mapping[str, int]
) -> Configuration | None:
    """For a failover, which cannot be refused: a stage without the chains of the instances in its way."""
    crowded = crowded_servers([before, after], limits)
    in_the_way = {key.instance for key in _fixed_needs(before, crowded) - _fixed_needs(after, crowded)}
    if not in_the_way:
        return None
    chains = {
        name: placement
        for name, placement in before.plan.chains.items()
        if in_the_way.isdisjoint(before.instances_of(name))
    }
    instances = {each: before.plan.instances[each] for name in chains for each in before.instances_of(name)}
    return replace(before, plan=Plan(instances, chains, rejected=before.plan.rejected))
