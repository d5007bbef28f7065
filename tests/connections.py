"""TCP connections that notice when they break. Run as `serve` at one end, and as `hold` at the other.

The server speaks first and the client answers, so a stateful VNF that forgot a connection sees a reply first.
"""

import asyncio
import contextlib
import itertools
import json
import socket
import subprocess
import sys

PORT, TICK = 443, 0.7


@contextlib.contextmanager
def _running(argv):
    with subprocess.Popen(argv, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "ready\n"
            yield process
        finally:
            process.stdin.close()


def _thinning():
    from tests.length import THINNING  # not at the top, since the hosts run this file alone

    return THINNING


def serving(command):
    """`command` turns a program's arguments into those that run it on a host."""
    return _running(command([sys.executable, __file__, "serve", str(TICK * _thinning())]))


@contextlib.contextmanager
def held(command, addresses, count, every=0.0, patience=20.0):
    """So many stay open for the block, and a short one opens `every` so often. Its end fills the dict."""
    outcome = {}
    argv = [sys.executable, __file__, "hold", json.dumps([addresses, count, every * _thinning(), patience])]
    with _running(command(argv)) as process:
        yield outcome
        process.stdin.close()
        outcome |= json.loads(process.stdout.read())


async def _until_input_ends():
    print("ready", flush=True)
    await asyncio.to_thread(sys.stdin.read)


async def _serve(tick):
    async def talk(reader, writer):
        with contextlib.suppress(OSError, asyncio.CancelledError), contextlib.closing(writer):
            while True:
                writer.write(writer.get_extra_info("peername")[0].removeprefix("::ffff:").encode() + b"\n")
                if not await reader.readline():
                    return
                await asyncio.sleep(tick)

    listener = socket.create_server(("::", PORT), family=socket.AF_INET6, dualstack_ipv6=True, backlog=1000)
    await asyncio.start_server(talk, sock=listener, backlog=1000)
    await _until_input_ends()


async def _hold(addresses, count, every, patience):
    ending, seen_as, targets = asyncio.Event(), set(), itertools.cycle(addresses)

    async def converse(opened, is_short=False):
        """True if it got two answers in a row after the end was called, or else in all."""
        try:
            reader, writer = await asyncio.wait_for(asyncio.open_connection(next(targets), PORT), patience)
            with contextlib.closing(writer):
                left = 2
                while left:
                    left -= is_short or ending.is_set()
                    seen_as.add((await asyncio.wait_for(reader.readuntil(), patience)).decode().strip())
                    writer.write(b"\n")
                    opened.set()
        except (OSError, EOFError):
            return False
        finally:
            opened.set()
        return True

    lasting, short = [], []
    for _ in range(0, count, 10):
        batch = [asyncio.Event() for _ in range(min(10, count - len(lasting)))]
        lasting += [asyncio.create_task(converse(each)) for each in batch]
        for each in batch:
            await each.wait()
    waiting = asyncio.create_task(_until_input_ends())
    while not (await asyncio.wait([waiting], timeout=every or None))[0]:
        short.append(asyncio.create_task(converse(asyncio.Event(), is_short=True)))
    ending.set()
    lasted, completed = [await each for each in lasting], [await each for each in short]
    outcome = {"broken": lasted.count(False), "opened": len(short), "failed": completed.count(False)}
    print(json.dumps(outcome | {"seen_as": sorted(seen_as)}))


if __name__ == "__main__":
    asyncio.run(_serve(float(sys.argv[2])) if sys.argv[1] == "serve" else _hold(*json.loads(sys.argv[2])))
