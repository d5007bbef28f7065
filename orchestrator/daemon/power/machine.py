"""A host that sleeps as a whole, and the record of it that outlasts the daemon."""

from dataclasses import dataclass, field
from pathlib import Path

from pydantic import TypeAdapter

from headroom.orchestrator.daemon.state.store import Store, peek
from headroom.orchestrator.model.power import PowerControl
from headroom.orchestrator.model.units import Watts
from headroom.orchestrator.policy.power.cycle import Cycle

_KEY = "power"


@dataclass
class PowerRecord:
    """Its times are Unix times."""

    cycle: Cycle = field(default_factory=Cycle)
    failure: str | None = None  # why it is neither up nor soundly asleep. It is planned around meanwhile.
    may_yet_stop: bool = False  # it was told to, and has not
    confirmed: str | None = None  # the switch that was last shown to be this host's

    @property
    def needs_waking(self) -> bool:
        return self.cycle.state != "on"


@dataclass(frozen=True)
class Measurement:
    watts: Watts
    time: float


@dataclass(eq=False)
class Machine:
    servers: tuple[str, ...]
    control: PowerControl | None  # None: a lab emulates it
    record: PowerRecord
    objection: str | None = None  # why it is not Headroom's to switch off
    trouble: str | None = None  # with its switch, while it is on
    measurement: Measurement | None = None
    meter_trouble: str | None = None

    @property
    def name(self) -> str:
        return ", ".join(f'"{each}"' for each in self.servers)

    @property
    def has_switch(self) -> bool:
        return self.control is None or self.control.switch is not None

    @property
    def is_asleep(self) -> bool:
        """Its absence is no fault."""
        return self.record.needs_waking and self.record.failure is None

    @property
    def stays_on(self) -> bool:
        return not self.has_switch or bool(self.objection or self.trouble)


_RECORDS = TypeAdapter(dict[str, PowerRecord])


def read_records(store: Store) -> dict[str, PowerRecord]:
    """By server."""
    return _RECORDS.validate_python(store.get(_KEY) or {})


def stored_records(database: Path) -> dict[str, PowerRecord]:
    """Without holding the store."""
    return _RECORDS.validate_python(peek(database, _KEY) or {})


def write_records(store: Store, records: dict[str, PowerRecord]) -> None:
    store.put(_KEY, _RECORDS.dump_python(records, mode="json"))
