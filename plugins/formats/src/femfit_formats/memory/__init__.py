"""Other libraries' objects, in memory. Each is imported only when it is asked for."""
