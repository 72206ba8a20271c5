"""Spaces, fields and the other sources."""
