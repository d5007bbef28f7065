#!/bin/sh
# Runs `headroom` in the project's container.
set -eu

# Under cgroup v2, a group that holds processes cannot pass controllers on to the lab's own containers.
top=/sys/fs/cgroup
if [ -w "$top/cgroup.subtree_control" ] && [ "$(cat /proc/self/cgroup)" = "0::/" ]; then
    mkdir -p "$top/main"
    for process in $(cat "$top/cgroup.procs"); do
        echo "$process" 2>/dev/null >"$top/main/cgroup.procs" || true  # it may have ended
    done
    for controller in $(cat "$top/cgroup.controllers"); do
        echo "+$controller" >"$top/cgroup.subtree_control" || true  # the lab names any that it misses
    done
fi

exec headroom "$@"
