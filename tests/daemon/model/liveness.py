"""The rule that a chain which could be served is not left down. It asks neither planner nor daemon."""

import time
from collections import Counter

from headroom.orchestrator.policy.shedding import LONGEST_HOLD
from tests.daemon.model.stand_ins import SERVERS, SLOW_START

# Seconds. A lost switch is noticed in 7.5 at worst, and a failover that failed is tried again after 5.
LONGEST_WAIT = 15.0
ONE_CORE = 0.85e9  # with room to spare. One server has a core for each of the three VNFs.


class Liveness:
    def __init__(self, world):
        self._world = world
        self._down_since = {}
        self._was_shed = set()  # rightly, and not served since, except by a change that may be rolled back
        self._slowest = Counter()

    def excuse(self):
        """Something new has gone wrong, so the wait begins again."""
        self._down_since.clear()

    def check(self, stated, being_applied, is_steady):
        world = self._world
        now = time.monotonic()
        if now < world.last_cores_held_until:  # the manual states this limit
            self.excuse()
        self._slowest |= Counter(world.slow)
        for name in stated.chains:
            if world.serves(name) and is_steady:
                self._was_shed.discard(name)
            elif world.route_of(name, shed=True) and not self._could_be_served(name, stated):
                self._was_shed.add(name)
            is_owed = name in being_applied.chains and world.is_controllable()
            if world.serves(name) or not is_owed or not self._could_be_served(name, stated):
                self._down_since.pop(name, None)
                continue
            waited = now - self._down_since.setdefault(name, now)
            assert waited <= self._limit(name), (
                f"{name} could be served, and has been down for {waited:.0f} s."
            )

    def _limit(self, name):
        """Only a chain's own VNFs may keep it waiting. Packets wait for a drain while state moves."""
        world = self._world
        own_start = SLOW_START if name == "video" and world.started_slowly else 0
        hold = 2 * LONGEST_HOLD if name in self._was_shed else 0
        return LONGEST_WAIT + hold + 2 * own_start + 3 * self._slowest["start"] + 4 * self._slowest["drain"]

    def _could_be_served(self, name, stated):
        """Enough, though not necessary: one server can carry it and all chains that do not rank lower."""
        world = self._world
        rank = stated.chains[name].priority
        demand = sum(world.rates[other] for other, each in stated.chains.items() if each.priority >= rank)
        usable = [
            each
            for each in SERVERS
            if world.hosts[each].can_serve
            and each not in world.unreachable
            and not stated.servers[each].drained
        ]
        has_a_path_back = self._joined("right", "left")  # for replies, which bypass the VNFs
        if demand >= ONE_CORE or not has_a_path_back:
            return False
        return any(self._joined("left", server) and self._joined(server, "right") for server in usable)

    def _joined(self, one, other):
        world = self._world
        return any(
            world.failed_nodes.isdisjoint((one, middle, other))
            and world.failed_links.isdisjoint((frozenset((one, middle)), frozenset((middle, other))))
            for middle in "ab"
        )
