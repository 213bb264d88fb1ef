"""Matching an entry's table and columns with those that the database has, and naming the near miss."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any

import sqlalchemy as sa

from spcmon.config.entry import Monitor
from spcmon.database import Refused, is_mysql
from spcmon.errors import InputError, suggest
from spcmon.monitoring.unit_readings import column_of
from spcmon.sources import members
from spcmon.sources.cleaning import WHOSE
from spcmon.sources.columns import wanted_columns
from spcmon.sources.labels import as_label, as_tag
from spcmon.sources.plant import MYSQL_TIMESTAMP, Plant
from spcmon.sources.queries import Layout, everything, from_query, from_table

TIME_NAMES = ("ts", "time", "timestamp", "datetime", "t_stamp", "dateandtime", "date")
VALUE_NAMES = ("value", "val", "floatvalue", "reading")
TAG_NAME = re.compile(r"tag|sensor|signal|point|metric|channel|variable|varname|^name$", re.IGNORECASE)
ROW_NUMBER = re.compile(r"(?i:^id$|_id$|index$|_ndx$|^seq$|^record$|^millitm$|^tagid$)|[a-z]I[Dd]$")
_PARTITIONS = re.compile(r"\{(\w+)\*\}")
# PostgreSQL's numbers for types. The plain ones read the same in binary as in text, which `real` does not.
_PG_TIMESTAMPS = {1114, 1184}
_PG_PLAIN = {16, 20, 21, 23, 25, 701, 1042, 1043, 1700, *_PG_TIMESTAMPS}
_PASSING_TROUBLE = re.compile(r"timed out|timeout|time exceeded|is locked")

# A table may have columns of any type beside those that are read.
warnings.filterwarnings("ignore", "Did not recognize type", sa.exc.SAWarning)


@dataclass(frozen=True)
class Elsewhere:
    """Where a column is that has rows of its own."""

    where: Mapping[str, Any]
    labels: Mapping[Any, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Found:
    layout: Layout
    joined: Mapping[str, Layout]  # where those columns are that have rows of their own
    indexed: bool | None  # whether an index serves the time range; None for a view or a query
    always_utc: bool  # the column looks local, but the server converts it for us
    query: str | None  # as `expand_query` gave it
    members: Sequence[str] = ()  # the tags of a unit


def find(plant: Plant, entry: Monitor, known: Mapping[str, Elsewhere]) -> Found:
    """`known` says where some of the columns are that the entry names."""
    place, dialect = f"monitors[{entry.name!r}]", plant.engine.dialect.name
    query = expand_query(plant, entry)
    table = None if entry.table is None else find_table(plant, entry.table, f"{place}.table")
    origin = partial(from_table, *table) if table else partial(from_query, str(query))
    try:
        described = dict(plant.describe(everything(origin([], dialect), 0))[0])
    except Refused as error:
        if table or _PASSING_TROUBLE.search(str(error)):
            raise
        raise InputError(
            f"{place}.query: the database refused it. {error} It must be one SELECT; try it in a SQL client."
        ) from None

    def column(key: str, name: str, more: str = "") -> str:
        if (match := _match(name, described)) is None:
            holder = f"table {entry.table!r}" if entry.table else "the query"
            raise InputError(
                f"{place}.{key}: {holder} has no column {name!r}{more}. {suggest(name, described)}"
            )
        return match

    def usual(key: str, names: Sequence[str]) -> str:
        if given := getattr(entry, key):
            return column(key, given)
        if len(candidates := [name for name in described if name.casefold() in names]) != 1:
            raise InputError(f"{place}.{key}: is missing. Name the column. {suggest('', described)}")
        return str(candidates[0])

    time = usual("time", TIME_NAMES)
    named = {key: column(key, name) for key in ("quality", "each", "order") if (name := getattr(entry, key))}
    where = {column("where", name): wanted for name, wanted in entry.where.items()}
    each, columns, filters = named.get("each"), dict[str, str](), dict[str, Elsewhere]()
    indexes, counter = _keys(plant, *table) if table else (None, None)
    whole = Layout(origin(described, dialect), dialect, time, time, where=where)
    taken = {
        time,
        *named.values(),
        *where,
        *(_match(one.column or "", described) for one in wanted_columns(entry).values()),
    }
    tags = (
        _wide_members(plant, entry, whole, [c for c in described if c not in taken], described)
        if WHOSE not in known
        else []
    )
    value, labels = tags[0] if tags else usual("value", VALUE_NAMES), dict[Any, str]()
    columns |= {column_of(tag): tag for tag in tags}
    if entry.values and not tags:
        others = [c for c in described if c not in taken | {value} or c in where]
        own = known.get(WHOSE) or _tall_members(plant, entry, whole, others, indexes or [])
        ((columns[WHOSE], cells),), labels = own.where.items(), dict(own.labels)
        tags, where = sorted(labels.values()), where | {columns[WHOSE]: cells}
    for name, one in wanted_columns(entry).items():
        written = one.column or value
        if one.column in known:
            columns[name], filters[name] = value, known[written]
        elif one.where:
            columns[name] = column(one.key, written)
            filters[name] = Elsewhere({column(f"{one.key}_where", key): v for key, v in one.where.items()})
        elif not _match(written, described) and (
            key := _key_of_tag(plant, replace(whole, where=where), each, written)
        ):
            columns[name], filters[name] = value, Elsewhere({key: written})
        else:
            columns[name] = column(one.key, written, " and no such tag" * bool(each or where))
        if name not in filters and columns[name] == value and one.key != "running.column" and not tags:
            raise InputError(
                f"{place}.{one.key}: {written!r} is the column of the readings themselves. Name another."
            )
    order = named.get("order", counter)
    selected = [time, value, *columns.values(), *named.values()]
    used = dict.fromkeys(
        filter(None, [*selected, *where, *chain(*(own.where for own in filters.values())), order])
    )

    def indexed_layout(layout: Layout) -> Layout:
        # Columns that `where` fixes do not stand in an index's way.
        free = [[c for c in index if c == layout.each or c not in layout.where] for index in indexes or []]
        by_tag = any(index[:2] == [layout.each, time] for index in free)
        return replace(layout, tag_leads_index=by_tag, time_leads_index=any(i[:1] == [time] for i in free))

    common = Layout(origin(used, dialect), dialect, time, value, quality=named.get("quality"), order=order)
    if plant.engine.dialect.driver == "psycopg":
        plain = all(described[name] in _PG_PLAIN for name in selected)
        common = replace(common, time_as_seconds=described[time] in _PG_TIMESTAMPS, binary=plain)
    beside = {name: found for name, found in columns.items() if name not in filters}
    layout = indexed_layout(replace(common, columns=beside, each=each, where=where, labels=labels))
    joined = {
        name: indexed_layout(
            replace(
                common,
                value=columns[name],
                each=None if each in own.where else each,
                where={**where, **own.where},
                labels=own.labels,
            )
        )
        for name, own in filters.items()
    }
    indexed = None if indexes is None else layout.tag_leads_index or layout.time_leads_index
    always_utc = is_mysql(plant.engine) and described[time] == MYSQL_TIMESTAMP
    return Found(layout, joined, indexed, always_utc, query, tags)


def _wide_members(
    plant: Plant, entry: Monitor, table: Layout, free: list[str], every: Iterable[str]
) -> list[str]:
    """The columns of a unit. None if its tags are rows, as in a table with one column of values."""
    if not entry.values:
        return []
    exact = [name for name in entry.values if not members.is_pattern(name)]
    is_tall = entry.value or any(name.casefold() in VALUE_NAMES for name in free)
    if (
        is_tall
        and not (exact and all(_match(name, every) for name in exact))
        and (exact or entry.value or any(TAG_NAME.search(c) for c in free))
    ):
        return []
    described, rows = (
        plant.describe(everything(table.origin, 200)) if len(exact) < len(entry.values) else ([], [])
    )
    cells = {name: [row[place] for row in rows] for place, (name, _) in enumerate(described)}
    fit = [c for c in free if not ROW_NUMBER.search(c) and members.holds_numbers(cells.get(c, ()))]
    return members.choose(entry, list(every), fit, "column")


def _tall_members(
    plant: Plant, entry: Monitor, table: Layout, candidates: list[str], indexes: list[list[str | None]]
) -> Elsewhere:
    """The column that holds the names of a unit's tags, and its cells for those."""
    context = {one.column for one in wanted_columns(entry).values()}
    errors = []
    for key in [c for c in candidates if TAG_NAME.search(c)] or candidates:
        # An index on the tag lets the database hop from one to the next. Without, this reads the table once.
        listed = plant.fetch(
            replace(table, each=key, tag_leads_index=any(index[:1] == [key] for index in indexes)).tags()
        )
        cells = {as_label(cell): as_tag(cell) for (cell,) in listed if cell is not None}
        try:
            names = members.choose(
                entry, list(cells), cells.keys() - context, f"column, and no tag in {key!r},"
            )
            return Elsewhere({key: [cells[name] for name in names]}, {cells[name]: name for name in names})
        except InputError as error:
            errors.append(error)
    raise (
        errors[0]
        if errors
        else InputError(
            f"monitors[{entry.name!r}].values: the table has neither such columns nor a column of tags."
        )
    )


def _key_of_tag(plant: Plant, layout: Layout, each: str | None, name: str) -> str | None:
    """In a tall table: the column, of those that pick the entry's rows, in which a tag of this name stands."""
    keys = [key for key in (*layout.where, each) if key]
    for key in sorted(keys, key=lambda key: not TAG_NAME.search(key)):
        try:
            found = plant.fetch(replace(layout, where={**layout.where, key: name}).some(key, 1))
            if found and as_label(found[0][0]) == name:  # MariaDB takes any word for the number 0
                return key
        except Refused as error:  # as when the column holds numbers, and the name is none
            if _PASSING_TROUBLE.search(str(error)):
                raise
    return None


def find_table(plant: Plant, written: str, place: str) -> tuple[str, str | None]:
    """The name and schema of a table or view that is written as `name` or `schema.name`."""
    names = table_names(plant)
    if name := _match(written, names):
        return name, None
    schema, _, rest = written.partition(".")
    if rest:
        schemas = schema_names(plant)
        if (known := _match(schema, schemas)) is None:
            raise InputError(f"{place}: there is no schema {schema!r}. {suggest(schema, schemas)}")
        names = table_names(plant, known)
        if name := _match(rest, names):
            return name, known
        names = [f"{known}.{name}" for name in names]
    raise InputError(f"{place}: the database has no table or view {written!r}. {suggest(written, names)}")


def schema_names(plant: Plant) -> list[str]:
    with plant.database.connect() as connection:
        return sa.inspect(connection).get_schema_names()


def table_names(plant: Plant, schema: str | None = None) -> list[str]:
    with plant.database.connect() as connection:
        if is_mysql(connection) and not (schema or plant.database.url.database):
            raise InputError(
                f"{plant.database.place}: the url names no database. Add one, like mariadb://host/plant."
            )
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


def expand_query(plant: Plant, entry: Monitor) -> str | None:
    """{prefix*} stands for all tables whose names start so, as when a historian makes one a month."""
    place = f"monitors[{entry.name!r}]"

    def union(match: re.Match[str]) -> str:
        names = table_names(plant)
        parts = [name for name in names if name.casefold().startswith(match[1].casefold())]
        if not parts:
            raise InputError(
                f"{place}.query: no table's name starts with {match[1]!r}. {suggest(match[1], names)}"
            )
        quote = plant.engine.dialect.identifier_preparer.quote
        return "(" + " UNION ALL ".join(f"SELECT * FROM {quote(name)}" for name in parts) + ")"

    return entry.query and _PARTITIONS.sub(union, entry.query)


def _keys(plant: Plant, name: str, schema: str | None) -> tuple[list[list[str | None]] | None, str | None]:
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
