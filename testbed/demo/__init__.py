"""Proactive against reactive on the same traffic, in the lab or in the model."""
