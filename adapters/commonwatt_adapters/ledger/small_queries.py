"""A tick asks SQLite dozens of small questions, over each of which SQLAlchemy takes longer than the database.

So these go to the driver itself, as SQL that SQLAlchemy has compiled once.
"""

import sqlite3
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, cast

from sqlalchemy import Engine, PoolProxiedConnection, Select
from sqlalchemy.dialects import sqlite
from sqlalchemy.exc import DBAPIError
from sqlalchemy.sql.compiler import SQLCompiler


class SmallQueries:
    """Any thread may ask. A connection stays out of the pool between queries, and holds no transaction."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._idle = engine, list[PoolProxiedConnection]()

    def rows(self, query: Select[Any], values: Mapping[str, object]) -> Sequence[Any]:
        """Run a statement that is built once, and whose columns need no conversion."""
        compiled, constants = _compiled(query)
        sql, parameters = compiled.string, {**constants, **values}
        if compiled.post_compile_params:  # A list becomes a parameter for each of its items.
            expanded = compiled.construct_expanded_state(dict(values))
            sql, parameters = expanded.statement, dict(expanded.parameters)
        try:
            connection = self._idle.pop()
        except IndexError:
            connection = self._engine.raw_connection()
        try:
            driver = cast(sqlite3.Connection, connection.driver_connection)
            return driver.execute(sql, parameters).fetchall()
        except sqlite3.Error as error:
            raise DBAPIError.instance(sql, None, error, sqlite3.Error) from error
        finally:
            self._idle.append(connection)

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()


@cache
def _compiled(query: Select[Any]) -> tuple[SQLCompiler, dict[str, Any]]:
    compiled = query.compile(dialect=sqlite.dialect(paramstyle="named"))
    return compiled, dict(compiled.params)
