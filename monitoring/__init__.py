"""Metric definitions, Prometheus and Grafana configuration, and the live page."""
