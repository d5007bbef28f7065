"""The sandboxed lab, its traffic, the demo and the experiments."""
