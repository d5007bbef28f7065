"""What the stack would pull from a registry, made from Debian's packages. It builds with no network."""

import re
import shutil

from tests import debian

# It starts as prom/prometheus does: the same user, configuration file and data folder.
PROMETHEUS = """
FROM standin/debian
RUN apt-get update && apt-get install --yes --no-install-recommends prometheus \\
    && install -d -o nobody /prometheus
USER nobody
VOLUME /prometheus
ENTRYPOINT ["prometheus"]
CMD ["--config.file=/etc/prometheus/prometheus.yml", "--storage.tsdb.path=/prometheus"]
"""
COLLECT_WHEELS = f"""
apt-get install -qq --no-install-recommends python3-venv >/dev/null
python3 -m venv /tmp/venv; cd /tmp/checkout
/tmp/venv/bin/pip wheel --quiet --no-cache-dir --wheel-dir {debian.WHEELS} -c requirements.lock . hatchling
cd /; rm -r /tmp/venv /tmp/checkout {debian.WHEELS}/headroom-*
apt-get purge -qq --auto-remove python3-venv >/dev/null
"""


def base_tree():
    """A minimal Debian 12, whose apt and pip have on its own disk all that the Dockerfile asks for."""
    dockerfile, lock = (debian.ROOT / "Dockerfile").read_text(), debian.ROOT / "requirements.lock"
    listed = re.search(r"--no-install-recommends(.*?)&&", dockerfile, re.DOTALL)[1]
    packages = [*listed.replace("\\", "").split(), "prometheus"]

    def build(tree):
        debian.bootstrap(tree, "bookworm", "minbase")
        debian.copy_checkout(tree / "tmp/checkout")
        debian.run_in(tree, debian.GO_ONLINE + COLLECT_WHEELS + debian.GO_OFFLINE, *packages)
        (policy := tree / "usr/sbin/policy-rc.d").write_text("#!/bin/sh\nexit 101\n")  # as in Debian's image
        policy.chmod(0o755)

    return debian.cached("compose/base", (packages, lock.read_text()), build)


def docker_programs():
    """A folder with Debian 13's engine and Compose v2, which also run on Debian 12.

    Debian 12's own Compose is 1.29, and its engine starts no privileged container if root lacks a capability.
    """

    def unpack(folder):
        tree = folder.with_name("unpacked")
        debian.bootstrap(tree, "trixie", "extract", ["docker.io", "docker-compose"])
        folder.mkdir(exist_ok=True)
        for name in ("sbin/dockerd", "sbin/docker-proxy", "libexec/docker/cli-plugins/docker-compose"):
            shutil.copy(tree / "usr" / name, folder)
        shutil.rmtree(tree)

    return debian.cached("compose/programs", "trixie", unpack)
