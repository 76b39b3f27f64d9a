"""Simulation studies: samples from a known truth, models estimated on each, and how well they do."""
