"""Reading and writing through the registered formats."""
