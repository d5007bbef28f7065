"""A sandbox's cgroup, which holds it to the limits of whoever started it."""

import contextlib
import os
import time
from pathlib import Path

CGROUPS = Path("/sys/fs/cgroup")
LIMITS = (
    "cpu.max",
    "cpu.weight",
    "cpuset.cpus",
    "cpuset.mems",
    "memory.high",
    "memory.max",
    "memory.swap.max",
    "pids.max",
)


def enter_cgroup(name: str) -> str:
    """Returns the parent to give the sandbox's containers, as Docker takes it.

    Under cgroup v1 a relative name lies inside the caller's cgroup. Under v2 a cgroup that has processes
    cannot share out its controllers, so the sandbox moves to a new one beside it, with the same limits.
    """
    if os.getpid() != 1 or not (CGROUPS / "cgroup.controllers").exists():
        return name
    lines = Path("/proc/self/cgroup").read_text().splitlines()
    own = Path(next(line.removeprefix("0::") for line in lines if line.startswith("0::")))
    callers, ours = (CGROUPS / each.relative_to("/") for each in (own, own.parent / name))
    (ours / "services").mkdir(parents=True, exist_ok=True)
    for limit in LIMITS:
        if (callers / limit).exists() and (ours / limit).exists():
            (ours / limit).write_text((callers / limit).read_text())
    # Processes outside the sandbox are listed as 0. One of them is its parent, whose end still ends it.
    while inside := set((callers / "cgroup.procs").read_text().split()) - {"0"}:
        for pid in inside:
            with contextlib.suppress(ProcessLookupError):
                (ours / "services/cgroup.procs").write_text(pid)
    return str(own.parent / name / "containers")


def remove_cgroups(cgroup: str) -> None:
    """Remove the empty folders that outlive a sandbox. The kernel refuses any that is still in use.

    Under cgroup v1 a paused container cannot die, and would keep its sandbox from ending, until it is thawed.
    """
    ours = [Path(parent, cgroup) for parent, folders, _ in os.walk(CGROUPS) if cgroup in folders]
    patience = time.monotonic() + 3  # killed processes take a moment to leave
    while ours and time.monotonic() < patience:
        for top in ours:
            for folder, _, _ in os.walk(top, topdown=False):
                with contextlib.suppress(OSError):
                    if (freezer := Path(folder, "freezer.state")).exists():
                        freezer.write_text("THAWED")
                with contextlib.suppress(OSError):
                    Path(folder).rmdir()
        if ours := [top for top in ours if top.exists()]:
            time.sleep(0.05)
