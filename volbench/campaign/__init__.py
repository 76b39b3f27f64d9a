"""Campaigns: what to run, what is left of it, and who runs it. Joins the engine and the store.

Nothing is imported here, so that a worker process starts without pandas and SQLAlchemy.
"""
