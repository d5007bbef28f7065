"""Learns envelopes from a traffic history. Pure."""
