"""Decides where chains run, and keeps a site at that decision."""
