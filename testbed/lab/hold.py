"""Holding a lab's plan still, so that it can be measured."""

from pydantic import BaseModel, Field

from orchestrator.daemon.client import Client

LONGEST_HOLD = 3600.0


class HoldRequest(BaseModel):
    seconds: float = Field(ge=0, le=LONGEST_HOLD, description="From now. 0 ends a hold.")


def hold_plan(client: Client, seconds: float) -> None:
    client.post("/api/lab/hold", HoldRequest(seconds=seconds))
