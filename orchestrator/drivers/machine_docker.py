"""Where this machine's own Docker daemon is, in which users build their images."""

import os
from pathlib import Path

IN_A_SANDBOX = Path("/run/headroom-machine-docker.sock")  # a sandbox hides the usual path behind its own


def machine_docker_socket() -> Path:
    url = os.environ.get("DOCKER_HOST", "")
    if IN_A_SANDBOX.exists():
        return IN_A_SANDBOX
    return Path(url.removeprefix("unix://") if url.startswith("unix://") else "/var/run/docker.sock")
