"""Matching an entry's table and columns with those that the database has, and naming the near miss."""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any
from zoneinfo import ZoneInfo

import sqlalchemy as sa

from spcmon.config.entry import Monitor
from spcmon.database import Refused, is_mysql
from spcmon.errors import InputError, suggest
from spcmon.monitoring.state import EARLIEST
from spcmon.monitoring.unit_readings import column_of
from spcmon.sources import column_types, members, partitions, probing
from spcmon.sources.cleaning import WHOSE
from spcmon.sources.columns import wanted_columns
from spcmon.sources.indexes import is_hypertable, keys_of
from spcmon.sources.labels import as_label, as_tag
from spcmon.sources.plant import Plant
from spcmon.sources.queries import Layout, everything, from_query, from_table

TIME_NAMES = ("ts", "time", "timestamp", "datetime", "t_stamp", "dateandtime", "date")
VALUE_NAMES = ("value", "val", "floatvalue", "reading")
TAG_NAME = re.compile(r"tag|sensor|signal|point|metric|channel|variable|varname|^name$", re.IGNORECASE)
# Not every name that ends in "index": a melt index is a reading.
ROW_NUMBER = re.compile(
    r"(?i:^id$|_id$|^(tag|row|record|sample|time|val)?[_ ]?index$|_ndx$|^seq$|^record$|^millitm$|^tagid$)|[a-z]I[Dd]$"
)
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


def find(plant: Plant, entry: Monitor, known: Mapping[str, Elsewhere], *, method_1: bool = False) -> Found:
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
    indexes, counter = keys_of(plant, *table) if table else (None, None)
    if counter == "ctid" and table and not method_1 and is_hypertable(plant, *table):
        counter = None
    via_utc = column_types.loses_its_zone(described[time]) and not method_1
    always_utc = via_utc or (is_mysql(plant.engine) and described[time] == column_types.MYSQL_TIMESTAMP)
    whole = Layout(
        origin(described, dialect),
        dialect,
        time,
        time,
        where=where,
        is_table=indexes is not None,
        time_type=column_types.time_type(dialect, described[time]),
        partitions=None if via_utc else _partitions(plant, entry, time),
        time_via_utc=via_utc,
    )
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
        own = known.get(WHOSE) or _tall_members(plant, entry, whole, others, indexes or [], always_utc)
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

    common = replace(
        whole, origin=origin(used, dialect), value=value, quality=named.get("quality"), order=order
    )
    if not whole.partitions and column_types.is_summable(dialect, described.get(value)):
        common = replace(common, summable=True)
    if is_mysql(plant.engine):
        types = {name: described[name] for name in {value, *columns.values()} - {time, each}}
        floats = frozenset(n for n in types if types[n] == column_types.MYSQL_FLOAT and not method_1)
        # A union of doubles may have tables of floats among them.
        mixed = {n for n in types if types[n] == column_types.MYSQL_DOUBLE and whole.partitions}
        common = replace(common, as_doubles=floats | mixed, short_floats=floats)
    if plant.engine.dialect.driver == "psycopg":
        plain = all(described[name] in column_types.PG_PLAIN for name in selected)
        common = replace(common, time_as_seconds=described[time] in column_types.PG_TIMESTAMPS, binary=plain)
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
    if found := next((name for name in entry.values if _match(name, [table.time])), None):
        raise InputError(
            f"monitors[{entry.name!r}].values: {found!r} is the column of times, not a tag. Take it off the list."
        )
    first = next(iter(table.parts(None, None)), table)
    described, rows = (
        plant.describe(everything(first.origin, 200)) if len(exact) < len(entry.values) else ([], [])
    )
    cells = {name: [row[place] for row in rows] for place, (name, _) in enumerate(described)}
    fit = [c for c in free if not ROW_NUMBER.search(c) and members.holds_numbers(cells.get(c, ()))]
    return members.choose(entry, list(every), fit, "column")


def _tall_members(
    plant: Plant,
    entry: Monitor,
    table: Layout,
    candidates: list[str],
    indexes: list[list[str | None]],
    always_utc: bool,
) -> Elsewhere:
    """The column that holds the names of a unit's tags, and its cells for those."""
    context = {one.column for one in wanted_columns(entry).values()}
    errors = []
    keys = [c for c in candidates if TAG_NAME.search(c)] or candidates
    for low, key in ((low, key) for low in _searches(plant, entry, table, always_utc) for key in keys):
        # An index on the tag lets the database hop from one to the next. Without, this reads the table once.
        tall = replace(table, each=key, tag_leads_index=any(index[:1] == [key] for index in indexes))
        cells = {
            as_label(cell): as_tag(cell) for cell in probing.tags_from(plant, tall, low) if cell is not None
        }
        try:
            names = members.choose(
                entry, list(cells), cells.keys() - context, f"column, and no tag in {key!r},"
            )
            return Elsewhere({key: [cells[name] for name in names]}, {cells[name]: name for name in names})
        except InputError as error:
            errors.append(error)
    raise (
        errors[-len(keys)]
        if errors
        else InputError(
            f"monitors[{entry.name!r}].values: the table has neither such columns nor a column of tags."
        )
    )


def _searches(plant: Plant, entry: Monitor, layout: Layout, always_utc: bool) -> Iterator[Any]:
    """From when on to list a unit's tags. In a view or a query, older rows are tried only if a name is missing."""
    zone = ZoneInfo("UTC") if always_utc else plant.zone
    if layout.is_table or (column := probing.time_column(plant, layout, entry, zone)) is None:
        yield None
        return
    for since in dict.fromkeys([probing.lately(plant, layout, column), EARLIEST]):
        yield probing.low_bound(layout, column, since)


def _key_of_tag(plant: Plant, layout: Layout, each: str | None, name: str) -> str | None:
    """In a tall table: the column, of those that pick the entry's rows, in which a tag of this name stands."""
    keys = [key for key in (*layout.where, each) if key]
    for key in sorted(keys, key=lambda key: not TAG_NAME.search(key)):
        try:
            found = probing.some(plant, replace(layout, where={**layout.where, key: name}), key, 1)
            if found and as_label(found[0]) == name:  # MariaDB takes any word for the number 0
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
    """With a union of tables for each {prefix*}."""
    return entry.query and partitions.PARTITIONS.sub(
        lambda match: partitions.union(plant, _starting_with(plant, entry, match[1])), entry.query
    )


def _starting_with(plant: Plant, entry: Monitor, prefix: str) -> list[str]:
    names = table_names(plant)
    if not (found := [name for name in names if name.casefold().startswith(prefix.casefold())]):
        raise InputError(
            f"monitors[{entry.name!r}].query: no table's name starts with {prefix!r}. {suggest(prefix, names)}"
        )
    return found


def _partitions(plant: Plant, entry: Monitor, time: str) -> partitions.Partitions | None:
    """If the query can be run on one table at a time, and an index tells which times each holds."""
    if not entry.query or not (match := partitions.PARTITIONS.search(entry.query)):
        return None
    names = _starting_with(plant, entry, match[1])
    described, _ = plant.describe(everything(from_table(names[-1], None, [], plant.engine.dialect.name), 0))
    column = partitions.passed_through(entry.query, time, [name for name, _ in described])
    if column is None or not any(index[:1] == [column] for index in keys_of(plant, names[-1], None)[0] or []):
        return None
    return partitions.Partitions(plant, entry.query, names, column)
