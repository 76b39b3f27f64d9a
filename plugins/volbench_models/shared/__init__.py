"""What the families share: likelihoods, recursions, their searches and their standard errors."""
