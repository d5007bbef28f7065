"""Measures what VNFs really carry on a core, and how their delay grows with load."""
