"""A released import path. The code is in `orchestrator.formats.trace.reader`."""

from orchestrator.formats.trace.reader import read_trace

__all__ = ["read_trace"]
