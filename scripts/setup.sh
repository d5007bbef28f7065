#!/bin/sh
# Installs what is missing, and says so: `setup.sh` for the lab, `setup.sh test` for the tests as well.
set -eu
cd "$(dirname "$0")/.."
purpose=${1:-lab}
PATH=$PATH:/usr/sbin:/sbin
sudo=$([ "$(id -u)" = 0 ] || echo sudo)
packages="" services=""

has() { command -v "$1" >/dev/null; }

# need PROGRAM PACKAGE [SERVICE...]
need() {
    has "$1" && return
    packages="$packages $2"
    shift 2
    services="$services $*"
}

recent_python() {
    for python in ${PYTHON:-python3 python3.14 python3.13 python3.12 python3.11}; do
        "$python" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || continue
        echo "$python"
        return
    done
    return 1
}

install_packages() {
    [ -n "$packages" ] || return 0
    if ! has apt-get; then
        echo "Install what Debian calls:$packages. Then run this again." >&2
        exit 3
    fi
    echo "Installing with apt-get:$packages"
    # Headroom starts private copies of these daemons. The system's own would listen on every interface.
    if [ ! -e /usr/sbin/policy-rc.d ]; then
        trap '$sudo rm -f /usr/sbin/policy-rc.d' EXIT
        trap 'exit 130' INT TERM
        printf '#!/bin/sh\nexit 101\n' | $sudo install /dev/stdin /usr/sbin/policy-rc.d
    fi
    $sudo apt-get update -qq
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $packages >/dev/null
    if [ -d /run/systemd/system ]; then
        for service in $services; do
            echo "Leaving the new system service $service switched off"
            $sudo systemctl disable --quiet "$service" || true
        done
    fi
    packages="" services=""
}

need dockerd docker.io docker.service docker.socket containerd.service
need ovs-vswitchd openvswitch-switch openvswitch-switch.service
need mnexec mininet
need prometheus prometheus prometheus.service
need ip iproute2
need ethtool ethtool
need ping iputils-ping
need iperf3 iperf3 iperf3.service
need ps procps
[ -s /etc/ssl/certs/ca-certificates.crt ] || packages="$packages ca-certificates"
recent_python >/dev/null || packages="$packages python3-venv"
if [ "$purpose" = test ]; then
    need chromium chromium
    ldconfig -p | grep -q libatomic.so.1 || packages="$packages libatomic1" # for Playwright's driver
    need sshd openssh-server ssh.service ssh.socket
    need ssh openssh-client
    need openssl openssl
    need nft nftables
    need curl curl
    need docker-compose docker-compose
fi
install_packages

# These depend on what the release's own packages turned out to bring.
need docker docker-cli
[ "$purpose" != test ] || need promtool promtool
recent_python >/dev/null || packages="$packages python3.11-venv"
install_packages

target=$([ "$purpose" = test ] && echo '.[dev]' || echo .)
wanted=$(cat pyproject.toml requirements.lock | cksum)
for done in .venv/.ready-test ".venv/.ready-$purpose"; do
    [ "$(cat "$done" 2>/dev/null)" != "$wanted" ] || exit 0
done
echo "Installing Headroom and its Python libraries into .venv"
[ -x .venv/bin/pip ] || "$(recent_python)" -m venv .venv
.venv/bin/pip install --quiet --disable-pip-version-check --constraint requirements.lock --editable "$target"
echo "$wanted" >".venv/.ready-$purpose"
