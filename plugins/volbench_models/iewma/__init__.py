"""Iterated exponentially weighted averages, alone and blended."""
