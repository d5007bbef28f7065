"""The lab's processes, and how they are started and reached."""
