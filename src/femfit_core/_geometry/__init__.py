"""Meshes, the map of each cell, and point location."""
