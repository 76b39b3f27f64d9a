"""Doubts: signs that readable data is wrong. `policy` decides whether they stop the work."""
