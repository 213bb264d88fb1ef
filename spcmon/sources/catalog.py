"""Matching an entry's table and columns with those that the database has, and naming the near miss."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import SQLAlchemyError

from spcmon.config.schema import Monitor
from spcmon.database import Refused
from spcmon.errors import InputError, suggest
from spcmon.sources.plant import Plant
from spcmon.sources.queries import Layout, from_query

TIME_NAMES = ("ts", "time", "timestamp", "datetime", "t_stamp", "dateandtime", "date")
VALUE_NAMES = ("value", "val", "floatvalue", "reading")
_PARTITIONS = re.compile(r"\{(\w+)\*\}")
_MYSQL_TIMESTAMP = 7


@dataclass(frozen=True)
class Found:
    layout: Layout
    predictor: Layout | None  # where the predictor is, if in rows of its own
    indexed: bool | None  # whether an index serves the time range; None for a view or a query
    always_utc: bool  # the column looks local, but the server converts it for us


def find(plant: Plant, entry: Monitor) -> Found:
    place = f"monitors[{entry.name!r}]"
    if entry.table is None:
        table, origin = None, from_query(_with_partitions(plant, str(entry.query), place))
    else:
        origin = table = find_table(plant, entry.table, f"{place}.table")
    try:
        described = dict(plant.describe(sa.select(sa.text("*")).select_from(origin).where(sa.false()))[0])
    except Refused as error:
        if table is not None or re.search("timed out|locked", str(error)):
            raise
        raise InputError(f"{place}.query: the database refused it. {error} Try it in a SQL client.") from None

    def column(key: str, name: str) -> str:
        if (match := _match(name, described)) is None:
            holder = f"table {entry.table!r}" if entry.table else "the query"
            raise InputError(f"{place}.{key}: {holder} has no column {name!r}. {suggest(name, described)}")
        return match

    def usual(key: str, names: Sequence[str]) -> str:
        if given := getattr(entry, key):
            return column(key, given)
        if len(candidates := [name for name in described if name.casefold() in names]) != 1:
            raise InputError(f"{place}.{key}: is missing. Name the column. {suggest('', described)}")
        return str(candidates[0])

    time, value = usual("time", TIME_NAMES), usual("value", VALUE_NAMES)
    named = {
        key: column(key, name)
        for key in ("predictor", "quality", "each", "order")
        if (name := getattr(entry, key))
    }
    where = {column("where", name): wanted for name, wanted in entry.where.items()}
    others = {column("predictor_where", name): wanted for name, wanted in entry.predictor_where.items()}
    each = named.get("each")
    indexes, order = _keys(plant, table) if table is not None else (None, None)
    # Columns that `where` fixes do not stand in an index's way.
    free = [[name for name in index if name not in where] for index in indexes or []]
    common: dict[str, Any] = {"quality": named.get("quality"), "order": named.get("order", order)}
    dialect = plant.engine.dialect.name
    layout = Layout(
        origin,
        dialect,
        time,
        value,
        predictor=None if others else named.get("predictor"),
        each=each,
        where=where,
        tag_leads_index=any(index[:1] == [each] for index in free),
        **common,
    )
    predictor = None
    if others:
        shared = None if each in others else each
        predictor = Layout(
            origin, dialect, time, named.get("predictor", value), each=shared, where=where | others, **common
        )
    indexed = (
        None if indexes is None else any(index[:1] == [time] or index[:2] == [each, time] for index in free)
    )
    return Found(
        layout, predictor, indexed, dialect in ("mysql", "mariadb") and described[time] == _MYSQL_TIMESTAMP
    )


def find_table(plant: Plant, written: str, place: str) -> sa.TableClause:
    """A table or view, as `name` or `schema.name`."""
    names = table_names(plant)
    if name := _match(written, names):
        return sa.table(name)
    schema, _, rest = written.partition(".")
    if rest:
        with plant.database.connect() as connection:
            schemas = sa.inspect(connection).get_schema_names()
        if (known := _match(schema, schemas)) is None:
            raise InputError(f"{place}: there is no schema {schema!r}. {suggest(schema, schemas)}")
        names = table_names(plant, known)
        if name := _match(rest, names):
            return sa.table(name, schema=known)
        names = [f"{known}.{name}" for name in names]
    raise InputError(
        f"{place}: {plant.database.place} has no table or view {written!r}. {suggest(written, names)}"
    )


def table_names(plant: Plant, schema: str | None = None) -> list[str]:
    with plant.database.connect() as connection:
        inspector = sa.inspect(connection)
        names = inspector.get_table_names(schema) + inspector.get_view_names(schema)
        if plant.engine.dialect.name == "postgresql":
            postgres: Any = inspector
            names += inspector.get_materialized_view_names(schema) + postgres.get_foreign_table_names(schema)
    return sorted(names)


def _match(name: str, known: Iterable[str]) -> str | None:
    """The same name, or else the only one that differs in letter case alone."""
    alike = [candidate for candidate in known if candidate.casefold() == name.casefold()]
    return name if name in alike else alike[0] if len(alike) == 1 else None


def _with_partitions(plant: Plant, query: str, place: str) -> str:
    """{prefix*} stands for all tables whose names start so, as when a historian makes one a month."""

    def union(match: re.Match[str]) -> str:
        names = table_names(plant)
        parts = [name for name in names if name.casefold().startswith(match[1].casefold())]
        if not parts:
            raise InputError(
                f"{place}.query: no table's name starts with {match[1]!r}. {suggest(match[1], names)}"
            )
        quote = plant.engine.dialect.identifier_preparer.quote
        return "(" + " UNION ALL ".join(f"SELECT * FROM {quote(name)}" for name in parts) + ")"

    return _PARTITIONS.sub(union, query)


def _keys(plant: Plant, table: sa.TableClause) -> tuple[list[list[str | None]] | None, str | None]:
    """A table's indexes, and the column that counts its rows as they are written. Nothing for a view."""
    with plant.database.connect() as connection, suppress(SQLAlchemyError, NotImplementedError):
        inspector, where = sa.inspect(connection), (table.name, table.schema)
        if table.name not in inspector.get_table_names(table.schema):
            return None, None
        key = inspector.get_pk_constraint(*where)["constrained_columns"]
        indexes = [list[str | None](key), *(index["column_names"] for index in inspector.get_indexes(*where))]
        if plant.engine.dialect.name == "sqlite":
            indexes += [list(unique["column_names"]) for unique in inspector.get_unique_constraints(*where)]
            return indexes, "rowid" if inspector.get_table_options(*where).get(
                "sqlite_with_rowid", True
            ) else None
        counter = len(key) == 1 and (key[0].casefold().endswith(("id", "ndx", "seq", "no")))
        return indexes, key[0] if counter else "ctid" if plant.engine.dialect.name == "postgresql" else None
    return None, None
