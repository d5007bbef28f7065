"""Gets a user's image to a host that lacks it, from any Docker daemon at hand that has it."""

import contextlib
from collections.abc import Iterable

from orchestrator.drivers.container import Image
from orchestrator.drivers.engine.client import FAILURES, Client
from orchestrator.drivers.machine_docker import machine_docker_socket
from orchestrator.model.errors import UnfitError
from orchestrator.model.scenario import OwnImage
from orchestrator.model.site import DockerEndpoint


def provide(target: Client, own: OwnImage, bundled: Image, endpoints: Iterable[DockerEndpoint]) -> str:
    """Returns the image's name on the target."""
    if own.image is None:
        made = bundled.of_programs(own.programs)
        target.ship(made)
        return made.tag
    if not target.find_image(own.image):
        with contextlib.closing(holder_of(own.image, endpoints)) as source:
            for progress in target.load_image(source.get_image(_one_version(own.image))):
                if "error" in progress:
                    raise UnfitError(
                        f'the image "{own.image}" could not be copied there: {progress["error"]}'
                    )
    return own.image


def holder_of(image: str, endpoints: Iterable[DockerEndpoint]) -> Client:
    """A connection to a daemon that has the image, this machine's first."""
    for endpoint in dict.fromkeys([DockerEndpoint(f"unix://{machine_docker_socket()}"), *endpoints]):
        with contextlib.suppress(*FAILURES), contextlib.ExitStack() as unless_found:
            client = unless_found.enter_context(contextlib.closing(Client(endpoint)))
            if client.find_image(image):
                unless_found.pop_all()
                return client
    raise UnfitError(
        f'the image "{image}" is on no host of the site, nor on this machine. Build or pull it on one of them'
    )


def _one_version(image: str) -> str:
    """Without a tag Docker runs the latest, but would export them all."""
    return image if ":" in image.rpartition("/")[2] else f"{image}:latest"
