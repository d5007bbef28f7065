"""Starts a daemon, and checks or clears the site that it drives."""
