"""Base classes that do most of the work of a kind of model, with the numerical toolkit."""
