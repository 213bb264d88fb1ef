"""Alembic's entry point. spcmon passes in an open connection, so no URL or password goes through Alembic."""

from alembic import context

from spcmon.store.migrate import CONTEXT_OPTIONS

context.configure(connection=context.config.attributes["connection"], **CONTEXT_OPTIONS)
with context.begin_transaction():
    context.run_migrations()
