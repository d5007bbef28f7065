"""Calls to the wiring agent or the meter, over its container's standard streams. It ends when they close."""

import contextlib
import itertools
import json
import secrets
import socket
import threading
from concurrent.futures import Future
from typing import Any

from orchestrator.drivers.engine import specs
from orchestrator.drivers.engine.client import Client, Json
from orchestrator.model.errors import UnfitError

ANSWER_SECONDS = 30.0
STDOUT = 1


class AgentLostError(UnfitError):
    """The agent has ended or hangs, so a new one is needed."""


class Agent:
    def __init__(self, client: Client, config: Json) -> None:
        self._role = config["Labels"][specs.ROLE]
        self.name = f"headroom-{self._role}-{secrets.token_hex(4)}"
        self.alive = True
        self._calls: dict[int, Future[dict[str, Any]]] = {}
        self._numbers = itertools.count()
        self._sending = threading.Lock()
        self._complaint = b""
        client.make(self.name, config)
        try:
            # A connection for each direction, since one TLS connection cannot serve two threads.
            self._answers = client.streams_of(self.name, "stdout", "stderr")
            self._questions = client.streams_of(self.name, "stdin")
            client.start(self.name)
        except BaseException:
            client.discard(self.name)
            raise
        threading.Thread(target=self._listen, name="agent", daemon=True).start()

    def call(self, verb: str, patience: float = ANSWER_SECONDS, **arguments: Any) -> Any:
        number, reply = next(self._numbers), Future[dict[str, Any]]()
        line = json.dumps({"id": number, "verb": verb, "arguments": arguments}) + "\n"
        try:
            with self._sending:
                if not self.alive:
                    raise ConnectionError
                self._calls[number] = reply
                self._questions.sendall(line.encode())
            answer = reply.result(patience)
        except OSError:
            self.close()
            last_words = " ".join(self._complaint.decode(errors="replace").split())
            raise AgentLostError(
                f"Headroom's {self._role} container does not answer. {last_words}".strip()
            ) from None
        finally:
            self._calls.pop(number, None)
        if "error" in answer:
            raise UnfitError(answer["error"])
        return answer["result"]

    def close(self) -> None:
        self.alive = False
        for stream in (self._questions, self._answers):
            with contextlib.suppress(OSError):
                socket.socket.shutdown(stream, socket.SHUT_RDWR)  # beneath any TLS, which a reader may be in

    def _listen(self) -> None:
        text = b""
        with contextlib.suppress(OSError, ValueError), self._answers.makefile("rb") as stream:
            while len(header := stream.read(8)) == 8:
                chunk = stream.read(int.from_bytes(header[4:], "big"))
                if header[0] != STDOUT:
                    self._complaint = (self._complaint + chunk)[-500:]
                    continue
                *lines, text = (text + chunk).split(b"\n")
                for answer in map(json.loads, lines):
                    if reply := self._calls.pop(answer["id"], None):
                        reply.set_result(answer)
        self.close()
        with self._sending:
            for reply in list(self._calls.values()):
                reply.set_exception(ConnectionError())
            self._questions.close()
            self._answers.close()
