"""Proactive against reactive, and against the cheapest static plan that is late as rarely.

python -m benchmarks.replay [SCENARIO HISTORY TRACE]

The targets are for real traffic, so the made-up weeks that it runs by default do not set the exit code.
"""

import sys
import time
from pathlib import Path

from headroom.library import EXAMPLES, load
from orchestrator.formats.trace.reader import read_trace
from orchestrator.replay.comparison import STATIC_COVERAGES, Comparison
from orchestrator.replay.run import Run

MOST_OF_REACTIVE = 0.2


def show(name: str, run: Run) -> None:
    print(f"{name:22} late {run.late_fraction:6.2%} {len(run.changes):6} changes {run.mean_power_w:7.0f} W")


def main(
    name: str = "small",
    history: str | Path = EXAMPLES / "traces/history.csv",
    trace: str | Path = EXAMPLES / "traces/next.csv",
) -> int:
    scenario = load(name)
    demand, past = (read_trace(Path(path), scenario.chains) for path in (trace, history))
    comparison = Comparison(scenario, demand, past).aligned()
    start = time.process_time()
    runs = {policy: comparison.run(policy) for policy in ("proactive", "reactive", "static")}
    proactive, reactive = runs["proactive"], runs["reactive"]
    comparison.static_as_rarely_late(proactive)
    seconds = time.process_time() - start
    # `headroom replay` bisects. Here every coverage is tried, on the history and in hindsight.
    statics = [comparison.in_hindsight(coverage) for coverage in STATIC_COVERAGES]
    statics += [each.run for each in comparison.sweep("coverage", STATIC_COVERAGES, ["static"])]
    rivals = [run for run in statics if run.late_fraction <= proactive.late_fraction]
    if rivals:
        runs["static, as rarely late"] = min(rivals, key=lambda run: run.mean_power_w)
    for policy, run in runs.items():
        show(policy, run)
    late = proactive.late_fraction / max(reactive.late_fraction, 1e-9)
    changes = len(proactive.changes) / max(len(reactive.changes), 1)
    power = max((proactive.mean_power_w / run.mean_power_w for run in rivals), default=0.0)
    print(f"\nProactive / reactive: late {late:.3f}, changes {changes:.3f} (target: {MOST_OF_REACTIVE} each)")
    print(f"Proactive / static as rarely late: power {power:.3f} (target: below 1)")
    print(f"The work of `headroom replay`: {seconds:.0f} s of CPU")
    return int(max(late, changes) > MOST_OF_REACTIVE or power >= 1)


if __name__ == "__main__":
    missed = main(*sys.argv[1:])
    sys.exit(missed if sys.argv[1:] else 0)
