"""The minimiser of likelihoods, and what it carries from one window to the next."""
