"""Clients of the outside world: Docker, the controller and Prometheus."""
