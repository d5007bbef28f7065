"""Sends packets from each chain's source and replies from its sink, and counts what arrives."""

import contextlib
import ctypes
import heapq
import io
import math
import os
import select
import threading
import time
from pathlib import Path
from typing import IO, Any

from headroom.vnfs.agent.calls import from_text
from headroom.vnfs.traffic.flows import Clock, Json, TimedFlow
from headroom.vnfs.traffic.numbered import NumberedFlow
from headroom.vnfs.traffic.recorded import RecordedFlow
from headroom.vnfs.traffic.replica_taps import ReplicaTap, Visits

# for the last packets
QUIET_SECONDS = 2.0
LONGEST_WAIT = 30.0
DUPLICATES_WITHIN = 0.2  # after all have come
READ_EVERY = 0.002  # the kernel notes when a frame came, so it can wait for this long
IDLE_SLEEP = 0.02
# the order's end, for a sender that cannot keep up
OVERDUE_AFTER = 0.1
GIVE_UP_AFTER = 10.0
_PR_SET_TIMERSLACK = 29


class Generator:
    """Plays one order at a time. Its public methods are the verbs of `headroom-traffic`."""

    def __init__(self) -> None:
        self._uploaded = io.BytesIO()

    def upload(self, piece: str) -> None:
        """The next part of a recording, where its file cannot be reached."""
        self._uploaded.write(from_text(piece))

    def start(self, order: Json) -> None:
        self._run = _Run(order, self._uploaded)
        threading.Thread(target=self._run.play, daemon=True).start()

    def progress(self, wait: float) -> dict[str, Any]:
        """With the report, once there is one."""
        self._run.ended.wait(wait)
        return self._run.progress()

    def stop(self) -> None:
        self._run.stopping = True


class _Run:
    def __init__(self, order: Json, uploaded: IO[bytes]) -> None:
        self.ended = threading.Event()
        self.stopping = False
        self._order = order
        self._clock = Clock()
        self._outcome: dict[str, Any] = {}
        self._heard = 0.0
        visits: Visits = {}
        # Before a flow enters a host's namespace.
        taps = [ReplicaTap(port, visits) for port in order["replica_ports"]]
        self._chains = {
            name: self._flows_of(name, flow, uploaded, visits) for name, flow in order["chains"].items()
        }
        self._flows = [flow for both in self._chains.values() for flow in both]
        listeners: list[TimedFlow | ReplicaTap] = [*self._flows, *taps]
        self._listeners = {each.receiver.fileno(): each for each in listeners}
        self._poll = select.poll()
        for descriptor in self._listeners:
            self._poll.register(descriptor, select.POLLIN)

    def _flows_of(self, name: str, flow: Json, uploaded: IO[bytes], visits: Visits) -> list[TimedFlow]:
        """The chain's packets, and then its replies if it has any."""
        if recording := flow["recording"]:
            capture = Path(recording["path"]).open("rb") if recording["path"] else uploaded  # noqa: SIM115
            return [RecordedFlow(flow, self._order, self._clock, capture)]
        packets = NumberedFlow(name, flow, self._order, self._clock, visits)
        if not flow["replies"]:
            return [packets]
        packets.answered_by = NumberedFlow(
            f"{name} replies", flow["replies"], self._order, self._clock, visits
        )
        return [packets, packets.answered_by]

    def progress(self) -> dict[str, Any]:
        sent = sum(flow.count for flow in self._flows)
        received = sent - sum(flow.outstanding for flow in self._flows)
        return {"elapsed": self._clock.now(), "sent": sent, "received": received, **self._outcome}

    def play(self) -> None:
        try:
            _be_punctual(self._order["cpus"])
            self._clock.restart()
            end, lag = self._send()
            self._await_the_last(end)
            self._outcome = {"report": self._report(end, lag)}
        except Exception as error:  # the caller must hear of it, whatever it is
            self._outcome = {"failure": repr(error)}
        finally:
            for each in self._listeners.values():
                each.close()
            self.ended.set()

    def _send(self) -> tuple[float, float]:
        """Returns when the traffic ended, and by how much a packet left late on average."""
        end = self._order["end"]
        queue = [(flow.due, number) for number, flow in enumerate(self._flows)]
        heapq.heapify(queue)
        sends = 0
        lag = read_at = 0.0
        while True:
            now = self._clock.now()
            due, number = queue[0]
            if self.stopping or now > end + GIVE_UP_AFTER or (due == math.inf and now >= end):
                return min(end, now), lag / max(1, sends)
            if due <= now:
                flow = self._flows[number]
                count = flow.send_due(now)
                heapq.heapreplace(queue, (flow.due, number))
                sends += count
                lag += count * (now - due)
                if now > end + OVERDUE_AFTER:
                    flow.overdue += count
            else:
                time.sleep(min(due - now, IDLE_SLEEP))
            if now >= read_at:
                read_at = now + READ_EVERY
                self._receive(0)

    def _await_the_last(self, end: float) -> None:
        while True:
            complete = not any(flow.outstanding for flow in self._flows)
            last_due = end if complete else end + self._order["propagation"]
            quiet_for = self._clock.now() - max(last_due, self._heard)
            if quiet_for > (DUPLICATES_WITHIN if complete else QUIET_SECONDS):
                return
            if self._clock.now() > last_due + LONGEST_WAIT:
                return
            self._receive(IDLE_SLEEP)

    def _receive(self, wait: float) -> None:
        for descriptor, _ in self._poll.poll(1e3 * wait):
            if self._listeners[descriptor].receive():
                self._heard = self._clock.now()

    def _report(self, end: float, lag: float) -> dict[str, Any]:
        chains = {
            name: packets.report(end) | {"replies": replies[0].report(end) if replies else None}
            for name, (packets, *replies) in self._chains.items()
        }
        started = self._clock.unix_origin()
        return {"started": started, "interval": self._order["interval"], "chains": chains, "send_lag": lag}


def _be_punctual(cpus: list[int]) -> None:
    """Keep off the VNFs' CPUs, and sleep no longer than asked."""
    ctypes.CDLL(None).prctl(_PR_SET_TIMERSLACK, 1, 0, 0, 0)
    if cpus:
        with contextlib.suppress(OSError):
            os.sched_setaffinity(0, cpus)
