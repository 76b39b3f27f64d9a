"""A model on one window after another: mean, fit, filter, and the checks of its answers."""
