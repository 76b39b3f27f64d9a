"""The score-driven model."""
