"""Turns a GraphML or GML network into a scenario."""
