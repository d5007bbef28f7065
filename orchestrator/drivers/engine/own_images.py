"""Gets a user's image to a host that lacks it, from any Docker daemon at hand that has it."""

import contextlib
import os
from collections.abc import Iterable, Iterator

from orchestrator.drivers.engine.client import FAILURES, Client
from orchestrator.model.errors import UnfitError
from orchestrator.model.site import DockerEndpoint


def local_daemon() -> DockerEndpoint:
    url = os.environ.get("DOCKER_HOST", "")
    return DockerEndpoint(url if url.startswith("unix://") else "unix:///var/run/docker.sock")


def holders(image: str, endpoints: Iterable[DockerEndpoint]) -> Iterator[Client]:
    """Each daemon that has the image, this machine's first. A client lasts until the next is asked for."""
    for endpoint in dict.fromkeys([local_daemon(), *endpoints]):
        with contextlib.suppress(*FAILURES), contextlib.closing(Client(endpoint)) as client:
            if client.find_image(image):
                yield client


def absent(image: str) -> str:
    return (
        f'the image "{image}" is on no host of the site, nor on this machine. Build or pull it on one of them'
    )


def provide(target: Client, image: str, endpoints: Iterable[DockerEndpoint]) -> None:
    if target.find_image(image):
        return
    for source in holders(image, endpoints):
        for progress in target.load_image(source.get_image(image)):
            if "error" in progress:
                raise UnfitError(f'the image "{image}" could not be copied there: {progress["error"]}')
        return
    raise UnfitError(absent(image))
