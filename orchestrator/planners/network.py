"""A released import path. The code is in `orchestrator.model.network`."""

from orchestrator.model.network import Network, Route

__all__ = ["Network", "Route"]
