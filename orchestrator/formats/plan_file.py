"""The plan's JSON form."""

import json
import math
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from orchestrator.formats.scenario.schema import Version
from orchestrator.formats.text import read_text, write_atomically
from orchestrator.formats.yaml.document import MAX_BYTES, Document, parse_document
from orchestrator.model.chain import plain_shares
from orchestrator.model.plan import Instance, Placement, Plan, Status


class _InstanceEntry(BaseModel):
    vnf: str
    server: str
    cores: int


class _ChainEntry(BaseModel):
    servers: list[str]
    shares_percent: list[list[int]] = []
    paths: list[list[str]]
    delay_ms: float | None = None


class _PlanFile(BaseModel):
    """Other keys are ignored: programs write plans, and may add their own."""

    version: Version = 1
    algorithm: str | None = None
    status: Status = "feasible"
    reason: str | None = None
    power_w: float | None = None
    objective: float | None = None
    lower_bound: float | None = None
    seconds: float | None = None
    repairs: int = 0
    instances: list[_InstanceEntry]
    chains: dict[str, _ChainEntry]


def read_plan(path: Path) -> Plan:
    return parse_plan(read_text(path, MAX_BYTES), str(path))


def parse_plan(text: str, source: str = "plan") -> Plan:
    """A plan, or a document that holds one under "plan", as the output of `status --json` does."""
    document = parse_document(text, source)
    if isinstance(document.data, dict) and "plan" in document.data and "instances" not in document.data:
        lines = {place[1:]: line for place, line in document.lines.items() if place[:1] == ("plan",)}
        document = Document(source, document.data["plan"], lines)
    file = document.validated(_PlanFile)
    instances: dict[Instance, int] = {}
    for index, entry in enumerate(file.instances):
        if (instance := Instance(entry.vnf, entry.server)) in instances:
            raise document.error(("instances", index), f"{instance} is listed twice. Add up its cores.")
        instances[instance] = entry.cores
    return Plan(
        instances,
        {
            name: Placement(
                tuple(each.servers), tuple(map(tuple, each.paths)), plain_shares(each.shares_percent)
            )
            for name, each in file.chains.items()
        },
        delays={name: each.delay_ms / 1e3 for name, each in file.chains.items() if each.delay_ms is not None},
        **file.model_dump(exclude={"version", "instances", "chains"}),
    )


def plan_of(document: Any, source: str = "plan") -> Plan:
    """The inverse of `plan_document`."""
    return parse_plan(json.dumps(document, ensure_ascii=False), source)


def finite(number: float | None, scale: float = 1.0) -> float | None:
    """A figure fit for JSON, which has no infinity."""
    return round(number * scale, 9) if number is not None and math.isfinite(number) else None


def plan_document(plan: Plan) -> dict[str, Any]:
    return {
        "version": 1,
        "algorithm": plan.algorithm,
        "status": plan.status,
        **({"reason": plan.reason} if plan.reason else {}),
        "power_w": finite(plan.power_w),
        "objective": finite(plan.objective),
        "lower_bound": finite(plan.lower_bound),
        "seconds": finite(plan.seconds),
        "repairs": plan.repairs,
        "instances": [
            {"vnf": vnf, "server": server, "cores": cores} for (vnf, server), cores in plan.instances.items()
        ],
        "chains": {
            name: {
                "servers": list(placement.servers),
                **({"shares_percent": list(map(list, placement.shares))} if placement.shares else {}),
                "paths": [list(path) for path in placement.paths],
                "delay_ms": finite(plan.delays.get(name), 1e3),
            }
            for name, placement in plan.chains.items()
        },
    }


def write_plan(path: Path, plan: Plan) -> None:
    write_atomically(path, json.dumps(plan_document(plan), indent=2, ensure_ascii=False) + "\n")
