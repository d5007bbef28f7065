"""Sends packets from each chain's source and replies from its sink, and counts what arrives.

It runs inside the sandbox. It reads an order from standard input, stops early if that closes, and prints a
line of totals each second and then its report.
"""

import heapq
import json
import select
import selectors
import signal
import sys
import time

from orchestrator.drivers.open_files import raise_open_file_limit
from testbed.lab.order import Order, TrafficReport
from testbed.lab.traffic.flows import Flow
from testbed.lab.traffic.poisson import poisson_flows
from testbed.lab.traffic.recorded import RecordedFlow
from testbed.lab.traffic.replica_taps import ReplicaTap, Visits

QUIET_SECONDS, LONGEST_WAIT = 2.0, 30.0  # for the last packets


def play(order: Order) -> TrafficReport:
    visits: Visits = {}
    ports = {port for chain in order.chains.values() for port in chain.replica_ports}
    taps = [ReplicaTap(port, visits) for port in ports]  # before a flow enters a host's namespace
    by_chain: dict[str, list[Flow]] = {
        name: [RecordedFlow(chain, order, chain.recording)]
        if chain.recording
        else poisson_flows(name, order, visits)
        for name, chain in order.chains.items()
    }
    flows: list[Flow] = [flow for both in by_chain.values() for flow in both]
    selector = selectors.SelectSelector()  # epoll would round each wait up to a millisecond
    selector.register(sys.stdin, selectors.EVENT_READ)
    listeners: list[Flow | ReplicaTap] = [*flows, *taps]
    for each in listeners:
        selector.register(each.receiver, selectors.EVENT_READ, each)
    raise_open_file_limit()
    for flow in flows:  # last, since it opens many sockets, and select() takes only the first 1,024
        flow.silence()
    departures = heapq.merge(*(flow.departures() for flow in flows), key=lambda each: each[0])
    started, origin = time.time(), time.monotonic()
    due, end, heard, next_line = next(departures, None), order.end, 0.0, 0.0
    sends, lag = 0, 0.0
    while True:
        now = time.monotonic() - origin
        if due and due[0] <= now:
            due[1].send(now)
            sends, lag = sends + 1, lag + now - due[0]
            due = next(departures, None)
        elif not due and now >= end:
            complete = not any(flow.outstanding for flow in flows)
            last_due = end if complete else end + order.propagation
            if now > last_due + LONGEST_WAIT or now - max(last_due, heard) > (
                0.2 if complete else QUIET_SECONDS
            ):
                break
        # A reader that is busy elsewhere must not stall the packets.
        if now >= next_line and select.select([], [sys.stdout], [], 0)[1]:
            next_line = now + 1
            sent = sum(flow.count for flow in flows)
            received = sent - sum(flow.outstanding for flow in flows)
            print(json.dumps({"elapsed": now, "sent": sent, "received": received}), flush=True)
        for key, _ in selector.select(min(0.1, max(0.0, due[0] - now)) if due else 0.1):
            if key.data is None:
                selector.unregister(sys.stdin)
                due, end = None, min(end, now)
            elif key.data.receive(time.monotonic() - origin):
                heard = now
    chains = {}
    for name, (forward, *replies) in by_chain.items():
        chains[name] = forward.report(end)
        chains[name].replies = replies[0].report(end) if replies else None
    return TrafficReport(
        started=started, interval=order.interval, chains=chains, send_lag=lag / max(1, sends)
    )


if __name__ == "__main__":
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    print(play(Order.model_validate_json(sys.stdin.readline())).model_dump_json())
