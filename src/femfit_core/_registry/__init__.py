"""Names to objects: the hooks, finding plugins, and the registry."""
