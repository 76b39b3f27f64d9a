"""The database itself: opening and locking it, its schema and revisions, and transactions."""
