"""A table's indexes, and what tells in which order its rows were written."""

import sqlalchemy as sa

from spcmon.sources.plant import Plant


def keys_of(plant: Plant, name: str, schema: str | None) -> tuple[list[list[str | None]] | None, str | None]:
    """A table's indexes, and the column that counts its rows as they are written. Nothing for a view."""
    dialect = plant.engine.dialect.name
    with plant.database.connect() as connection:
        inspector = sa.inspect(connection)
        tables = inspector.get_table_names(schema)
        if name not in tables + (
            inspector.get_materialized_view_names(schema) if dialect == "postgresql" else []
        ):
            return None, None
        if dialect == "sqlite":
            return _sqlite_keys(connection, name)
        key = inspector.get_pk_constraint(name, schema)["constrained_columns"]
        indexes = [list[str | None](key), *(i["column_names"] for i in inspector.get_indexes(name, schema))]
        columns = inspector.get_columns(name, schema)
    # A UUID is a key too, but says nothing about order.
    counters = [
        column["name"]
        for column in columns
        if isinstance(column["type"], sa.Integer)
        and ([column["name"]] == key or column.get("autoincrement") is True)
    ]
    return indexes, counters[
        0
    ] if counters else "ctid" if dialect == "postgresql" and name in tables else None


def _sqlite_keys(connection: sa.Connection, name: str) -> tuple[list[list[str | None]], str | None]:
    ask = connection.exec_driver_sql
    names = ask("SELECT name FROM pragma_index_list(?)", (name,)).scalars().all()
    indexes = [list(ask("SELECT name FROM pragma_index_info(?)", (index,)).scalars()) for index in names]
    key = list(ask("SELECT name FROM pragma_table_info(?) WHERE pk ORDER BY pk", (name,)).scalars())
    # Only a table without a rowid is an index itself.
    has_rowid = not ask("SELECT 1 FROM pragma_index_info(?)", (name,)).all()
    return [key, *indexes], "rowid" if has_rowid else None


def is_hypertable(plant: Plant, name: str, schema: str | None) -> bool:
    """TimescaleDB refuses `ctid` on compressed chunks, and rows must keep their order when theirs is compressed."""
    if not plant.fetch(
        sa.select(sa.func.to_regclass(sa.literal_column("'timescaledb_information.hypertables'")))
    )[0][0]:
        return False
    view = sa.table(
        "hypertables",
        sa.column("hypertable_schema"),
        sa.column("hypertable_name"),
        schema="timescaledb_information",
    )
    own = (
        view.c.hypertable_schema == schema
        if schema
        else view.c.hypertable_schema == sa.any_(sa.func.current_schemas(True))
    )
    return bool(plant.fetch(sa.select(view.c.hypertable_name).where(view.c.hypertable_name == name, own)))
