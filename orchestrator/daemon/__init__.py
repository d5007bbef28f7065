"""The control loop, its stored state and its API."""
