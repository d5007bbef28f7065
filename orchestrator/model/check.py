"""One thing looked at on a machine or a site: what was found, and what mends it."""

from dataclasses import dataclass
from typing import Literal

# What is unreachable can be planned around. What is unfit must be mended first.
Grade = Literal["ok", "warning", "unreachable", "unfit"]


@dataclass(frozen=True)
class Check:
    subject: str
    finding: str
    grade: Grade = "ok"
    remedy: str | None = None

    @property
    def failed(self) -> bool:
        return self.grade in ("unreachable", "unfit")

    def __str__(self) -> str:
        return f"{self.finding} {self.remedy or ''}".strip()
