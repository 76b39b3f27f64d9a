"""Diebold and Yilmaz's (2012) connectedness: how much of each series' forecast error comes from the others."""
