"""What the daemon must remember across a restart: what it wants, and how far it has got."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from controller.messages import Route
from orchestrator.model.configuration import Configuration
from orchestrator.model.scenario import Scenario


@dataclass(frozen=True)
class Cause:
    """Why a change is being made. It becomes an event once traffic is on the new plan."""

    reason: str
    message: str
    changes: list[str] = field(default_factory=list)
    observations: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Intent:
    stated: Scenario  # as the user gave it
    target: Configuration
    cause: Cause | None = None  # set until the target is in force
    undo: "Intent | None" = None  # likewise: what to go back to if it cannot be


@dataclass(frozen=True)
class Deployment:
    """Stored before the switches hear of it, and only once all that it needs is in place."""

    running: Configuration
    active: Mapping[str, Route] = field(default_factory=dict)  # by chain
    retiring: Mapping[str, Route] = field(default_factory=dict)  # may still hold packets
    previous: Configuration | None = None  # what the retiring routes run through
