"""Runs the policies over a trace against the model, with no lab."""
