"""The kinds of file that can be drawn."""

PAGES = (".html", ".htm")
SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", *PAGES)
