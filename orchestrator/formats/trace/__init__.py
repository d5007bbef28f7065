"""Traffic histories."""
