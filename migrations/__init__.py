"""Alembic revisions of the store. The wheel carries this folder as volbench/store/migrations."""
