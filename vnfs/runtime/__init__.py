"""What carries a function: its interfaces, its pacing and its reports."""
