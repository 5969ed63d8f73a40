"""Routing for the least total time."""
