"""The default forecaster, which chooses a blend of other models."""
