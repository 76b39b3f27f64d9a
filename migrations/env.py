"""Runs revisions on the connection that `volbench.store.file.migrate` hands over, inside the caller's transaction."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], transactional_ddl=True)
context.run_migrations()
