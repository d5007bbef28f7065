"""Turns routes into OpenFlow rules and keeps the switches at them."""
