"""What outlives the daemon's process: its state directory, database and event log."""
