"""One FIFO server with exponential service times, on a virtual clock.

Departures follow from arrivals and work alone, so waking late delays a frame but not those behind it.
"""

import heapq
import itertools
import math
import random
from collections import deque
from collections.abc import Iterator
from typing import Generic, TypeVar

Item = TypeVar("Item")

BACKLOG_SECONDS = 4.0
LEAST_BACKLOG_FRAMES = 2000
MOST_BACKLOG_FRAMES = 200_000  # whatever the pace, memory is bounded


class Pacer(Generic[Item]):
    def __init__(self, seed: int | None = None) -> None:
        self.pace: float | None = None  # bits a second; None serves at once
        self._highest = 0.0
        self._random = random.Random(seed)
        self._queue: deque[tuple[float, float, float, bool, Item]] = deque()
        self._bits = 0.0
        self._free_at = 0.0  # the server has done all earlier work by then
        self._served = 0.0  # what it had done of the first frame's work by then
        self._delayed: list[tuple[float, int, Item]] = []
        self._order = itertools.count()

    def add(self, item: Item, bits: float, arrival: float, probe: bool = False) -> bool:
        """False if there is no room. A probe waits and is served like a frame, but holds up no other."""
        waiting = len(self._queue) + len(self._delayed)
        full = waiting >= LEAST_BACKLOG_FRAMES and self._bits >= BACKLOG_SECONDS * self._highest
        if (full and not probe) or waiting >= MOST_BACKLOG_FRAMES:
            return False
        load = 0.0 if probe else bits
        self._queue.append((arrival, bits * self._random.expovariate(1.0), load, probe, item))
        self._bits += load
        return True

    def delay(self, item: Item, until: float) -> None:
        """It leaves at that time, and takes no service."""
        if len(self._delayed) < MOST_BACKLOG_FRAMES:
            heapq.heappush(self._delayed, (until, next(self._order), item))

    def set_pace(self, pace: float | None, now: float) -> None:
        """Work still queued is served at the new pace. Take what is due by `now` first."""
        if pace == self.pace:
            return
        if self._queue and self.pace:
            self._served += max(0.0, now - max(self._free_at, self._queue[0][0])) * self.pace
        self._free_at, self.pace = now, pace
        self._highest = max(self._highest, pace or 0.0)

    def next_due(self) -> float:
        return min(self._first_done(), self._delayed[0][0] if self._delayed else math.inf)

    def due(self, now: float) -> Iterator[tuple[float, Item]]:
        """What should have left by now, each with the time at which it should."""
        while (moment := self.next_due()) <= now:
            if self._delayed and self._delayed[0][0] == moment:
                yield moment, heapq.heappop(self._delayed)[2]
                continue
            _, work, load, probe, item = self._queue.popleft()
            self._bits -= load
            self._free_at, self._served = moment, 0.0
            if probe:
                self.delay(item, moment + self._seconds(work))
            else:
                yield moment, item

    def _first_done(self) -> float:
        if not self._queue:
            return math.inf
        arrival, work, _, probe, _ = self._queue[0]
        return max(self._free_at, arrival) + (0.0 if probe else self._seconds(work - self._served))

    def _seconds(self, work: float) -> float:
        return max(0.0, work) / self.pace if self.pace else 0.0
