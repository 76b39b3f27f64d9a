"""A correction of any model's level."""
