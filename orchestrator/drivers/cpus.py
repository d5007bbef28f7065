"""Which of a host's CPUs an instance gets."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import groupby
from typing import NamedTuple


class Cpu(NamedTuple):
    number: int
    core: int  # sibling threads have the same
    node: int  # NUMA


def parse_cpus(text: str) -> tuple[int, ...]:
    """A list as the kernel writes it: "0-3,8"."""
    spans = [part.split("-") for part in text.split(",") if part.strip()]
    return tuple(sorted({cpu for span in spans for cpu in range(int(span[0]), int(span[-1]) + 1)}))


def format_cpus(cpus: Iterable[int]) -> str:
    runs = [[cpu for _, cpu in run] for _, run in groupby(enumerate(sorted(cpus)), lambda at: at[1] - at[0])]
    return ",".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)


def folded(
    cores: int, offered: Sequence[Cpu], current: Collection[int], taken: Iterable[int]
) -> tuple[int, ...]:
    """Scaled mode: as many CPUs as cores, up to all of them, and the least shared first."""
    sharers = Counter(taken)
    numbers = sorted((cpu.number for cpu in offered), key=lambda cpu: (cpu not in current, sharers[cpu]))
    return tuple(sorted(numbers[:cores]))


def exclusive(
    cores: int, offered: Sequence[Cpu], current: Collection[int], taken: Collection[int]
) -> tuple[int, ...] | None:
    """Native mode: CPUs that no other instance has, or None if too few are left.

    One NUMA node comes first, then staying where the instance is, then whole physical cores.
    """
    free = [cpu for cpu in offered if cpu.number not in taken]
    if len(free) < cores:
        return None
    room = Counter(cpu.node for cpu in free)
    held = Counter(cpu.node for cpu in free if cpu.number in current)
    fitting = [node for node in room if room[node] >= cores]
    # The tightest node that fits leaves the roomy ones for large instances.
    nodes = sorted(fitting, key=lambda node: (-held[node], room[node])) or sorted(
        room, key=lambda node: (-held[node], -room[node])
    )
    threads = Counter(cpu.core for cpu in offered)
    chosen: list[int] = []
    for node in nodes:
        groups: dict[int, list[int]] = {}
        for cpu in free:
            if cpu.node == node:
                groups.setdefault(cpu.core, []).append(cpu.number)
        while groups and (wanted := cores - len(chosen)):
            ranked = ((_rank(group, threads[core], wanted, current), core) for core, group in groups.items())
            chosen += sorted(groups.pop(min(ranked)[1]), key=lambda cpu: cpu not in current)[:wanted]
    return tuple(sorted(chosen))


def _rank(free: Sequence[int], threads: int, wanted: int, current: Collection[int]) -> tuple[int, bool, bool]:
    """Lowest is best. A remainder goes to a core that is split already, rather than splitting another."""
    held = min(wanted, sum(cpu in current for cpu in free))
    return -held, len(free) > wanted, len(free) < threads and len(free) < wanted
