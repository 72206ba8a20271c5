"""From a source and a space to a fitted field."""
