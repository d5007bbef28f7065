"""The disk of a workstation with Debian 13, on which Docker and Open vSwitch already run."""

import shutil
import subprocess

from tests import debian

USER, CHECKOUT = "user", "/home/user/headroom"
SYSTEM = """
    linux-image-amd64 systemd-sysv systemd-resolved dbus libpam-systemd apparmor qemu-guest-agent
    sudo make ca-certificates python3-venv docker.io docker-cli docker-compose openvswitch-switch
"""
FOR_TESTS = "suricata haproxy nftables conntrack tcpdump curl openssl"
LEFT_TO_SETUP = "mininet prometheus iperf3 ethtool"  # `make setup` installs these in the guest

# What those and Headroom depend on is installed here, since under emulation it would outlast the tests.
PROVISION = f"""
printf '#!/bin/sh\\nexit 101\\n' >/usr/sbin/policy-rc.d; chmod +x /usr/sbin/policy-rc.d
apt-get install -qq --no-install-recommends "$@" {LEFT_TO_SETUP} >/dev/null
dpkg --purge {LEFT_TO_SETUP} >/dev/null
rm -rf {debian.REPOSITORY}
rm /usr/sbin/policy-rc.d
systemctl --quiet disable suricata haproxy
# These would start at some time of their own, and pass for a change that Headroom made.
systemctl --quiet mask $(cd /usr/lib/systemd/system; ls *.timer)
id {USER} >/dev/null 2>&1 || useradd --create-home --shell /bin/bash {USER}
echo '{USER} ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/{USER}
mkdir -p /var/lib/systemd/linger /mnt/host; touch /var/lib/systemd/linger/{USER}
echo workstation >/etc/hostname
echo '127.0.0.1 localhost workstation' >/etc/hosts
printf '/dev/vda / ext4 defaults 0 0\\nhost /mnt/host 9p trans=virtio,msize=512000 0 0\\n' >/etc/fstab

cd {CHECKOUT}
[ -x .venv/bin/pip ] || python3 -m venv .venv
.venv/bin/pip install --quiet --no-cache-dir --constraint requirements.lock --editable '.[dev]'
.venv/bin/pip download --quiet --no-cache-dir --dest {debian.WHEELS} hatchling editables
find . -mindepth 1 -maxdepth 1 ! -name .venv -exec rm -r {{}} +
chown -R {USER}: /home/{USER}
"""


def disk():
    """The kernel, its initial RAM disk and the root file system. A changed checkout changes none of them."""
    tree = debian.cached("vm/tree", "trixie", lambda tree: debian.bootstrap(tree, "trixie", "important"))

    def build(image):
        debian.copy_checkout(tree / CHECKOUT.lstrip("/"))
        debian.run_in(tree, debian.GO_ONLINE + PROVISION, *SYSTEM.split(), *FOR_TESTS.split())
        debian.run_in(tree, debian.GO_OFFLINE, *LEFT_TO_SETUP.split())
        image.unlink(missing_ok=True)
        subprocess.run(["nice", "mkfs.ext4", "-q", "-d", tree, image, "12G"], check=True)
        for name in ("vmlinuz", "initrd.img"):
            shutil.copyfile(tree / name, image.with_name(name))

    lock = (debian.ROOT / "requirements.lock").read_text()
    image = debian.cached("vm/disk", (SYSTEM, FOR_TESTS, LEFT_TO_SETUP, PROVISION, lock), build)
    return image.with_name("vmlinuz"), image.with_name("initrd.img"), image
