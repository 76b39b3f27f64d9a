"""Stress scenarios and stressed VaR on a campaign: what is asked, and the rows that answer it."""
