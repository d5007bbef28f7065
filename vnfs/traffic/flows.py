"""One direction of a chain's test traffic, and what became of it."""

import contextlib
import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

from headroom.vnfs.traffic import sockets

# An order and its parts are the JSON of the classes in `headroom.testbed.lab.order`.
Json = Mapping[str, Any]


class Clock:
    """Seconds since the traffic began."""

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        self.origin = time.monotonic()

    def now(self) -> float:
        return time.monotonic() - self.origin

    def unix_origin(self) -> float:
        return time.time() - self.now()


class TimedFlow:
    """The two sockets, and the count of the timed packets that pass between them."""

    def __init__(
        self, flow: Json, order: Json, clock: Clock, only: Sequence[sockets.Instruction] = ()
    ) -> None:
        self.due = math.inf  # when its next packet should leave
        self.outstanding = 0
        self.untimed = 0
        self.overdue = 0  # sent after the order's end
        self._flow = flow
        self._order = order
        self._clock = clock
        intervals = math.ceil(order["end"] / order["interval"])
        self._sent, self._received, self._late = ([0] * intervals for _ in range(3))
        self._delays = [0.0] * intervals
        self._duplicates = 0
        self._arrived = bytearray()  # by packet number
        sockets.enter(flow["source"]["namespace"])
        self._sender = sockets.sending(flow["source"]["interface"])
        sockets.enter(flow["sink"]["namespace"])
        self.receiver = sockets.listening(flow["sink"]["interface"], only)

    @property
    def count(self) -> int:
        return len(self._arrived)

    def send_due(self, now: float) -> int:
        """Send one packet or more, move `due` on, and return how many."""
        raise NotImplementedError

    def _recognise(self, frame: bytes, now: float) -> bool:
        raise NotImplementedError

    def _transmit(self, frame: bytes, now: float) -> None:
        with contextlib.suppress(OSError):  # with its link down, the packet counts as lost
            self._sender.send(frame)
        self._arrived.append(0)
        self._sent[self._interval(now)] += 1
        self.outstanding += 1

    def receive(self) -> bool:
        """True if any packet was this flow's."""
        ours = False
        origin = self._clock.unix_origin()
        with contextlib.suppress(OSError):
            for each in sockets.arrivals(self.receiver):
                ours |= not each.outgoing and self._recognise(each.frame, each.time - origin)
        return ours

    def _arrive(self, number: int, sent: float, now: float) -> float | None:
        """The packet's delay in real seconds, or None for a duplicate."""
        if self._arrived[number]:
            self._duplicates += 1
            return None
        self._arrived[number] = 1
        self.outstanding -= 1
        delay: float = max(1e-9, now - sent - self._flow["detour"])
        interval = self._interval(sent)
        self._received[interval] += 1
        self._delays[interval] += delay
        self._late[interval] += delay > self._flow["deadline"]
        return delay

    def _interval(self, at: float) -> int:
        return min(len(self._sent) - 1, int(at / self._order["interval"]))

    def report(self, until: float) -> dict[str, Any]:
        count = self._interval(until) + 1
        delays = [
            total / got / self._order["scale"] if got else None
            for total, got in zip(self._delays, self._received, strict=True)
        ]
        return {
            "sent_by_interval": self._sent[:count],
            "received_by_interval": self._received[:count],
            "delay_by_interval": delays[:count],
            "duplicates": self._duplicates,
            "late_by_interval": self._late[:count],
            "untimed": self.untimed,
            "overdue": self.overdue,
        }

    def close(self) -> None:
        self._sender.close()
        self.receiver.close()
