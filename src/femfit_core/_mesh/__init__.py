"""Meshes: points, cells, numbers and sets, the map of each cell, and point location."""
