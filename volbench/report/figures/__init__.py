"""The figures, for the page and for Python."""
