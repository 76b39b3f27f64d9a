"""Doubts about data that can be read but may not be what it seems, and the one policy that decides on them."""
