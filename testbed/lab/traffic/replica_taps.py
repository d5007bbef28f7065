"""Tells which replicas each test packet meets, since only the switches know its hash."""

import contextlib

from testbed.lab.traffic.flows import listening
from vnfs import synthetic

# By a packet's stamp: the hop that led to each replica, and that replica's port.
Visits = dict[bytes, list[tuple[int, str]]]


class ReplicaTap:
    """At the switch's side of `in0`, where packets and replies alike have the tag of the hop to the VNF."""

    def __init__(self, port: str, visits: Visits) -> None:
        self._port, self._visits = port, visits
        self.receiver = listening(port)

    def receive(self, now: float) -> bool:
        """False, since no packet has reached its end here."""
        with contextlib.suppress(OSError):
            while True:
                if stamp := synthetic.stamp_of(frame := self.receiver.recv(65535)):
                    hop = int.from_bytes(frame[4:6], "big") & 0xFFF
                    self._visits.setdefault(stamp, []).append((hop, self._port))
        return False
