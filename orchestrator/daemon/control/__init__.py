"""Decides which configuration the site should run, and commits or undoes each change."""
