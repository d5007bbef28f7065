"""The daemon's state as status and as metrics."""
