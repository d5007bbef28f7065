"""The lab's test traffic."""
