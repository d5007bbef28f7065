"""Numbered UDP datagrams of many flows, each of which the far host sends back.

It runs as `echo` at one end, as `ask` at the other, and as `watch` on a switch's port. Each says when it is
ready, and prints what it found once its input closes. It shares no code with the project.
"""

import contextlib
import itertools
import json
import re
import select
import socket
import subprocess
import sys
import time
from collections import Counter

PORT, PATIENCE = 443, 20.0
STAMP = re.compile(rb"<(\d+) (\d+)>")  # flow and number, repeated so that every fragment has them
_FORCE_BUFFER, _EVERY_PROTOCOL = 33, 3


@contextlib.contextmanager
def running(command, job, *arguments):
    """`command` turns a program's arguments into those that run it on a host. The end fills the dict."""
    argv = command([sys.executable, "-S", __file__, job, json.dumps(arguments)])
    with subprocess.Popen(argv, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "ready\n"
        yield (found := {})
        found |= json.loads(process.communicate()[0])


@contextlib.contextmanager
def flowing(source, sink, addresses, flows=64, size=100, per_second=100, patience=PATIENCE):
    from tests.length import THINNING  # not at the top, since the hosts run this file alone

    with (
        running(sink, "echo", addresses),
        running(source, "ask", addresses, flows, size, per_second / THINNING, patience) as outcome,
    ):
        yield outcome


def _socket(family, kind=socket.SOCK_DGRAM):
    made = socket.socket(family, kind)
    made.setsockopt(socket.SOL_SOCKET, _FORCE_BUFFER, 1 << 24)
    return made


def _family(address):
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def _readable(sockets):
    print("ready", flush=True)
    while sys.stdin not in (ready := select.select([*sockets, sys.stdin], [], [])[0]):
        yield from ready


def echo(addresses):
    sockets = [_socket(_family(each)) for each in addresses]
    for each, address in zip(sockets, addresses, strict=True):
        each.bind((address, PORT))
    for each in _readable(sockets):
        each.sendto(*each.recvfrom(1 << 16))
    return {}


def watch(interface):
    """The flows that went out of the port, and those that came in."""
    wire, seen = _socket(socket.AF_PACKET, socket.SOCK_RAW), {"out": set(), "in": set()}
    wire.bind((interface, _EVERY_PROTOCOL))
    for _ in _readable([wire]):
        with contextlib.suppress(OSError):  # the port has gone
            frame, address = wire.recvfrom(1 << 16)
            if stamp := STAMP.search(frame):
                seen["out" if address[2] == socket.PACKET_OUTGOING else "in"].add(int(stamp[1]))
    return {direction: sorted(flows) for direction, flows in seen.items()}


def ask(addresses, flows, size, per_second, patience):
    """Ready once each flow has had its turn. The result names the flow of each datagram that was lost."""
    sockets, sent, answers = [], set(), Counter()
    for address in itertools.islice(itertools.cycle(addresses), flows):
        sockets.append(_socket(_family(address)))
        sockets[-1].connect((address, PORT))

    def listen(seconds):
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            for each in select.select(sockets, [], [], left)[0]:
                answers[tuple(map(int, STAMP.match(each.recv(1 << 16)).groups()))] += 1

    def await_answers():
        deadline = time.monotonic() + patience
        while sent - answers.keys() and time.monotonic() < deadline:
            listen(0.05)

    for number in itertools.count():
        if number == flows:
            await_answers()
            print("ready", flush=True)
        if number >= flows and select.select([sys.stdin], [], [], 0)[0]:
            break
        sent.add(stamp := (number % flows, number))
        sockets[stamp[0]].send((b"<%d %d>" % stamp * size)[:size])
        listen(1 / per_second)
    await_answers()
    lost = sorted(flow for flow, _ in sent - answers.keys())
    return {"sent": len(sent), "lost": lost, "duplicates": answers.total() - len(answers)}


if __name__ == "__main__":
    print(json.dumps({"echo": echo, "ask": ask, "watch": watch}[sys.argv[1]](*json.loads(sys.argv[2]))))
