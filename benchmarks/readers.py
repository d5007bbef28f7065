"""How reading time grows with a trace's length, and how quickly each limit refuses. Times are CPU time.

python -m benchmarks.readers
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

from orchestrator.formats.trace.reader import parse_trace
from tests.formats.oversized import OVERSIZED

MEMORY_CAP, MOST_SECONDS, MOST_GROWTH = 2**30, 2.0, 13.0
ROWS = 10_000
SPELLINGS = {
    "ISO dates": ("%Y-%m-%d %H:%M:%S+02:00", ",{0},{0}.5,{0}"),
    "dotted dates, units in cells": ("%d.%m.%Y %H:%M", ',{0} Mb/s,"{0},5 Mb/s",{0} kB/s'),
}


def reading_seconds(rows: int, clock: str, cells: str) -> float:
    lines = (
        f"{datetime(2024, 1, 1) + timedelta(minutes=n):{clock}}{cells.format(n % 997)}" for n in range(rows)
    )
    text = "\n".join(["time,a [Mbps],b [Mbps],c [Mbps]", *lines])
    start = time.process_time()
    parse_trace(text, ["a", "b", "c"])
    return time.process_time() - start


def refusal(kind: str, path: Path) -> tuple[float, str]:
    """The whole command's CPU time, with its address space capped, and its message."""
    out = ["--out", f"{path}.out"]
    verb = {
        "scenario": ["check", path],
        "trace": ["fit", "minimal", path, *out],
        "topology": ["import", path, *out],
    }
    before = os.times()
    result = subprocess.run(
        [sys.executable, "-m", "headroom", *map(str, verb[kind])],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP)),
    )
    seconds = sum(os.times()[2:4]) - sum(before[2:4])
    return seconds, result.stderr if result.returncode == 2 else ""


def main() -> int:
    missed = False
    for name, spelling in SPELLINGS.items():
        short = min(reading_seconds(ROWS, *spelling) for _ in range(3))
        long = min(reading_seconds(10 * ROWS, *spelling) for _ in range(2))
        print(f"{name:32} {ROWS:,} rows {short:.2f} s, ten times as many {long:.2f} s: × {long / short:.1f}")
        missed |= long / short > MOST_GROWTH
    with tempfile.TemporaryDirectory() as folder:
        for (kind, name), (make, expected) in OVERSIZED.items():
            (path := Path(folder, "input")).write_text(make())
            seconds, message = refusal(kind, path)
            verdict = "refused" if expected in message else "NOT REFUSED"
            print(f"{kind + ': ' + name:32} {verdict} in {seconds:.2f} s")
            missed |= seconds > MOST_SECONDS or expected not in message
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
