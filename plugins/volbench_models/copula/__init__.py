"""Margins with laws of their own, joined by a normal or a Student copula."""
