"""When to plan again, and for what. Pure: the daemon and `replay` run the same code."""
