"""A choice among other models by their record."""
