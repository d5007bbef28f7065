"""A released import path. The code is in `orchestrator.formats.trace.options`."""

from orchestrator.formats.trace.options import TraceFormat

__all__ = ["TraceFormat"]
