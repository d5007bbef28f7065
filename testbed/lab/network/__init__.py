"""The lab's fabric: its names, scale and limits."""
