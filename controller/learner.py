"""Takes the ARP and neighbour discovery of unknown senders: learns each, then passes its message on."""

import contextlib
import queue
import time

from controller.datapaths import Datapaths
from controller.neighbours import End, Neighbour, sender_of
from controller.synchroniser import FlowSynchroniser

MOST_WAITING = 256  # the rest are dropped, and their senders ask again
# A datapath's cache follows its table a moment after the barrier. This also limits the rate of learning.
SETTLING_SECONDS = 0.02


class Learner:
    def __init__(self, datapaths: Datapaths, synchroniser: FlowSynchroniser) -> None:
        self._datapaths, self._synchroniser = datapaths, synchroniser
        self._waiting: queue.Queue[tuple[Neighbour, bytes]] = queue.Queue(MOST_WAITING)

    def receive(self, end: End, frame: bytes) -> None:
        if end in self._synchroniser.tables.ends and (sender := sender_of(end, frame)):
            with contextlib.suppress(queue.Full):
                self._waiting.put_nowait((sender, frame))

    def learn(self) -> None:
        while True:
            self.learn_from_those_waiting()

    def learn_from_those_waiting(self) -> None:
        messages = [self._waiting.get()]
        messages += [self._waiting.get() for _ in range(self._waiting.qsize())]
        self._synchroniser.learn(sender for sender, _ in messages)
        time.sleep(SETTLING_SECONDS)
        ends = self._synchroniser.tables.ends
        for sender, frame in messages:
            far_ends = ends.beyond(sender.end, sender.vlan_vid, 6 if sender.is_ipv6 else 4)
            for dpid, port in far_ends.keys() - {sender.end}:
                if isinstance(port, int) and (switch := self._datapaths.get(dpid)):
                    switch.inject(frame, port)
