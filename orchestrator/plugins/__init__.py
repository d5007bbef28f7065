"""Finds planners and policies by name, and runs other people's code so that it cannot harm Headroom."""
