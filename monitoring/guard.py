"""The gate before both HTTP APIs: a token to change anything, a size limit, and loopback host names."""

import hmac
import json
from collections.abc import Awaitable, Callable, MutableMapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]

LOOPBACK_NAMES = ("localhost", "127.0.0.1", "::1")
HAS_TOKEN = "headroom.has_token"  # the key in a request's scope


@dataclass(frozen=True)
class Guard:
    """ASGI middleware. The token is checked before any of the body is read."""

    app: Callable[[Message, Receive, Send], Awaitable[None]]
    token: str
    max_body_bytes: int
    open_to_read: bool
    # Naming the hosts keeps a web page from reading through a name that it points at loopback.
    hosts: tuple[str, ...] | None = None

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope) if scope["type"] == "http" else None
        if refusal is None:
            await self.app(scope, receive, send)
            return
        headers = [(b"content-type", b"application/json")]
        await send({"type": "http.response.start", "status": refusal[0], "headers": headers})
        await send({"type": "http.response.body", "body": json.dumps({"detail": refusal[1]}).encode()})

    def _refusal(self, scope: Message) -> tuple[int, str] | None:
        headers: dict[bytes, bytes] = dict(scope["headers"])
        if self.hosts is not None and _host_name(headers.get(b"host", b"")) not in self.hosts:
            return 421, f"Ask for this service as {' or '.join(self.hosts)}."
        reading = self.open_to_read and scope["method"] in ("GET", "HEAD")
        scope[HAS_TOKEN] = hmac.compare_digest(
            headers.get(b"authorization", b""), f"Bearer {self.token}".encode()
        )
        if not reading and not scope[HAS_TOKEN]:
            return 401, "This needs the token. Its owner gets it from: headroom status --link"
        if b"transfer-encoding" in headers:
            return 411, "Send the body with a Content-Length."
        if int(headers.get(b"content-length", 0)) > self.max_body_bytes:
            return 413, f"The body is larger than the limit of {self.max_body_bytes // 2**20} MiB."
        return None


def _host_name(header: bytes) -> str | None:
    try:
        return urlsplit(f"//{header.decode('latin-1')}").hostname
    except ValueError:
        return None
