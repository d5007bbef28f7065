"""What the workstation's owner has running, and ways to look at it and at Headroom there."""

import json
import re
from functools import partial

from tests.site import daemon

eventually = partial(daemon.eventually, timeout=900, every=3)

HEADROOM = "sudo .venv/bin/headroom"
OWN_THINGS = """
tar -c -h /usr/bin/sleep $(ldd /usr/bin/sleep | grep -o '/[^ ]*') | sudo docker import - owners/sleep
sudo docker run -d --restart=always --stop-signal=KILL --name=owners owners/sleep /usr/bin/sleep infinity
sudo ovs-vsctl add-br owners
"""
# One line for each thing, with the kind first. Capitals mark what a reboot changes.
INVENTORY = """
sudo sh -ec '
say() { sed "s/^/$1 /"; }
docker ps --all --format "{{.Names}} {{.State}}" | say container
docker inspect --format "{{.State.StartedAt}}" owners | say STARTED
docker images --format "{{.Repository}} {{.ID}}" | say image
for bridge in $(ovs-vsctl list-br); do
    { echo; ovs-vsctl list-ports $bridge; ovs-ofctl --no-stats dump-flows $bridge; } | say "bridge $bridge"
done
ls /sys/class/net | say INTERFACE
find /etc/systemd/system -type l | say enabled
systemctl show --property=Id,MainPID --state=running "*.service" | paste - - - | say SERVICE
nft --stateless list ruleset | say firewall
find /sys/fs/cgroup /var/lib -maxdepth 4 -name "headroom*" -not -path "/var/lib/docker/*" | say folder
cut -d " " -f 2 /proc/mounts | say MOUNT
sysctl --all 2>/dev/null | say SYSCTL
'
"""
# Counters, and services that start on demand.
RESTLESS = re.compile(
    r"SYSCTL (fs\.(dentry-state|file-nr|inode-|aio-nr|quota)|kernel\.(random|ns_last_pid|pty\.nr|perf_event))"
    r"|SYSCTL net\.netfilter\.nf_conntrack_count|SERVICE .*systemd-(hostnamed|timedated)|MOUNT .*binfmt_misc"
)


def inventory(guest):
    return {line for line in guest.run(INVENTORY).splitlines() if not RESTLESS.match(line)}


def changes(before, after, rebooted=False):
    """A kernel module that was loaded meanwhile brings new sysctls, which are no change."""
    gone, new = before - after, {line for line in after - before if not line.startswith("SYSCTL")}
    lines = [f"-{line}" for line in gone] + [f"+{line}" for line in new]
    return sorted(line for line in lines if not (rebooted and line[1].isupper()))


def converged(guest, condition=lambda status: True):
    def settled():
        answer = guest.attempt("curl --silent --fail --max-time 20 http://127.0.0.1:8470/api/status")
        status = json.loads(answer.stdout) if answer.code == 0 else None
        return status and status["converged"] and condition(status) and status

    try:
        return eventually(settled, "the daemon to converge")
    except AssertionError as error:
        error.add_note(guest.attempt(f"{HEADROOM} status; {HEADROOM} events").stdout)
        raise


def kernel_view(guest, docker, container):
    """What the kernel holds a container's first process to. `docker` is a command that reaches its daemon."""
    printed = guest.run(f"""
        id=$({docker} inspect --format '{{{{.Id}}}}' {container})
        cgroup=$(find /sys/fs/cgroup -ignore_readdir_race -type d -name "*$id*")
        pid=$(head -n 1 $cgroup/cgroup.procs)
        echo $cgroup; cat $cgroup/cpu.max $cgroup/cpu.weight $cgroup/cpuset.cpus
        sudo cat /proc/$pid/attr/apparmor/current; grep Cpus_allowed_list /proc/$pid/status | cut -f 2
    """)
    keys = "cgroup", "quota", "weight", "cpuset", "apparmor", "cpus"
    return dict(zip(keys, printed.splitlines(), strict=True))
