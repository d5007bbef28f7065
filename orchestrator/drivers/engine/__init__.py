"""Speaks the Docker Engine API. Nothing outside this package imports `docker`."""
