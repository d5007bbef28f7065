"""A released import path. The code is in `orchestrator.daemon.state.directory`."""

from orchestrator.daemon.state.directory import StateDirectory

Home = StateDirectory
