"""Keeps up with one Docker daemon: connects, prepares it, and mirrors Headroom's containers there."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterator

from headroom.orchestrator.drivers.claims import Claims
from headroom.orchestrator.drivers.container import Container, Image
from headroom.orchestrator.drivers.engine import lifecycle, specs
from headroom.orchestrator.drivers.engine.client import FAILURES, Json, explain
from headroom.orchestrator.drivers.engine.session import Session
from headroom.orchestrator.drivers.tunnels import TunnelKeeper
from headroom.orchestrator.model.errors import UnfitError
from headroom.orchestrator.model.site import Host

RETRY_SECONDS = 0.5
AUDIT_SECONDS = 2.0
AGENT_PATIENCE = 12.0
EVENTS = frozenset({"create", "start", "die", "pause", "unpause", "update", "destroy", "rename"})

log = logging.getLogger(__name__)


class Endpoint:
    def __init__(self, site: str, hosts: dict[str, Host], image: Image, wake: Callable[[], None]) -> None:
        self.hosts = hosts  # the nodes that share this daemon
        self.problem: str | None = None
        self._site = site
        self._image = image
        self._wake = wake
        self._address = next(iter(hosts.values()))
        self._session: Session | None = None  # set while the host is prepared and answers
        self._containers: dict[str, Container] = {}
        self._wired_at: dict[str, str] = {}
        self._stale: set[str] = set()
        self._tunnels = TunnelKeeper()
        self._state = threading.Condition()
        self.claims = Claims(self._state, self._note_release)
        self._nudge = threading.Event()
        self._closed = threading.Event()
        self._keeper = threading.Thread(target=self._keep, name="docker-endpoint", daemon=True)
        self._keeper.start()

    def session(self) -> Session:
        if (session := self._session) is None:
            raise UnfitError(f"Docker at {self._address.docker.url}: {self.problem or 'not yet contacted'}")
        return session

    def containers(self) -> tuple[Container, ...] | None:
        """None unless the host answers."""
        with self._state:
            return tuple(self._containers.values()) if self._session else None

    def record(self, details: Json, wired: bool = False) -> Container:
        name = details["Name"].lstrip("/")
        with self._state:
            if wired:
                self._wired_at[name] = details["State"]["StartedAt"]
            container = lifecycle.describe(details, self._wired_at.get(name))
            changed = self._containers.get(name) != container
            self._containers[name] = container
        if changed:
            self._wake()
        return container

    def forget(self, name: str) -> None:
        with self._state:
            self._wired_at.pop(name, None)
            changed = self._containers.pop(name, None)
        if changed:
            self._wake()

    def close(self) -> None:
        self._closed.set()
        self._nudge.set()

    def join(self) -> None:
        self._keeper.join(5)

    def _keep(self) -> None:
        while not self._closed.is_set():
            try:
                with contextlib.closing(Session(self._address, self._site, self._image)) as session:
                    try:
                        self._follow(session)
                    finally:
                        self._session = None
            except Exception as error:  # whatever it was, the host must be tried again
                if not isinstance(error, FAILURES):
                    log.exception("Unexpected failure at %s", self._address.docker.url)
                previous = self.problem
                self.problem = explain(error)
                if previous is None and not self._closed.is_set():
                    self._wake()
            self._closed.wait(RETRY_SECONDS)

    def _follow(self, session: Session) -> None:
        session.ended.add_done_callback(lambda _: self._nudge.set())
        session.guarded(session.prepare)
        changes = session.client.changes({specs.SITE: self._site})
        with contextlib.ExitStack() as stack:
            events = session.guarded(lambda: stack.enter_context(changes))
            threading.Thread(target=self._listen, args=(session, events), name="events", daemon=True).start()
            with self._state:
                self._stale |= self._containers.keys()
            session.guarded(lambda: self._audit(session))
            self._session = session
            self.problem = None
            self._wake()
            audited = time.monotonic()
            while not self._closed.is_set():
                self._nudge.wait(AUDIT_SECONDS)
                self._nudge.clear()
                if session.ended.done():
                    raise UnfitError(session.ended.result())
                session.guarded(lambda: self._refresh(session))
                if time.monotonic() - audited >= AUDIT_SECONDS:
                    session.guarded(lambda: self._audit(session))
                    audited = time.monotonic()

    def _listen(self, session: Session, events: Iterator[Json]) -> None:
        with contextlib.suppress(*FAILURES, ValueError, AttributeError):  # closed beneath the reader
            for event in events:
                about = event["Actor"]["Attributes"]
                if event["Action"] in ("pause", "die"):
                    session.distrust(about["name"])
                if event["Action"] in EVENTS and about.get(specs.ROLE) == "vnf":
                    with self._state:
                        self._stale.add(about["name"])
                    self._nudge.set()
        session.end("its event stream ended")

    def _note_release(self, name: str) -> None:
        if name in self._stale:
            self._nudge.set()

    def _refresh(self, session: Session) -> None:
        with self._state:
            stale = list(self._stale)
        for name in stale:
            with self.claims.hold_if_free(name) as idle:
                if idle:
                    with self._state:
                        self._stale.discard(name)
                    details = session.client.find(name)
                    if details and details["Config"]["Labels"].get(specs.SITE) == self._site:
                        self.record(details)
                    else:
                        self.forget(name)

    def _audit(self, session: Session) -> None:
        """Catch what no event tells of: lost ports, lost tunnels and leftovers."""
        with self._state:
            wired = {
                name: each
                for name, each in self._containers.items()
                if each.wired and name not in self.claims
            }
        listed = session.client.labelled({specs.SITE: self._site})
        roles = {name: each["Labels"].get(specs.ROLE) for name, each in listed.items()}
        states = {
            name: lifecycle.STATES.get(each["State"], "stopped")
            for name, each in listed.items()
            if roles[name] == "vnf"
        }
        working: dict[str, int] = session.ask("owners", AGENT_PATIENCE)
        with self._state:
            known = {name: each.state for name, each in self._containers.items()}
            self._stale |= {name for name, _ in known.items() ^ states.items()}
            for name, container in wired.items():
                if working.get(name, 0) < len(specs.INTERFACES) and self._containers.get(name) is container:
                    self._wired_at.pop(name, None)
                    self._stale.add(name)
        self._refresh(session)
        tunnels = self._tunnels.keep(self.hosts.values(), session.lay)
        held = {name.removesuffix(end) for name in listed if (end := lifecycle.SUFFIXES.get(roles[name]))}
        for name in (working.keys() | held) - states.keys() - tunnels:
            with self.claims.hold_if_free(name) as idle:
                if idle and session.client.find(name) is None:
                    lifecycle.remove(session, name)
