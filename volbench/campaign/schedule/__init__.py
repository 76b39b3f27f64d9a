"""What is left of a campaign, in which order to do it, and saving it."""
