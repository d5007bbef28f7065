"""`headroom compare`: any planners over scenarios, or any policies over traces."""
