"""Alembic runs this file, inside the transaction that `ledger.database` has opened."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], transactional_ddl=True)
context.run_migrations()
