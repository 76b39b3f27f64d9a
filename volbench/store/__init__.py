"""The DuckDB file. Reading needs only duckdb; SQLAlchemy loads to write, and Alembic to create or upgrade."""

from volbench.store.store import Store

__all__ = ["Store"]
