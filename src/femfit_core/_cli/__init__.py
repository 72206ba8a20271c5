"""The femfit command."""
