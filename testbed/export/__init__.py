"""Saves a lab's or a site's whole run as plain files, which outlive it."""
