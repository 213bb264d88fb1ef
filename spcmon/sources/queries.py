"""The statements sent to the plant. All are bounded and parameterised, and leave indexed columns bare."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol

import sqlalchemy as sa
from sqlalchemy.dialects import mysql
from sqlalchemy.types import NullType

from spcmon.monitoring.tags import Tag, plain

Range = tuple[Sequence[Tag], Any, Any]  # tags, and bounds as the column writes them, None for no bound
Statement = sa.Select[Any]
Condition = sa.ColumnElement[bool]
TimeType = Literal["time", "number", "text"]
MAX_TAGS = 200_000

_LONGEST_LIST = 1000  # Oracle's limit for IN
QUOTED_OR_COMMENT = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|--[^\n]*|/\*.*?\*/""", re.DOTALL)


class Parted(Protocol):
    def queries(self, low: Any, high: Any) -> list[str]: ...
    def forget(self) -> None: ...


@dataclass(frozen=True)
class Layout:
    """Where one entry's readings are, under the names that the database itself uses."""

    origin: sa.FromClause
    dialect: str
    time: str
    value: str
    columns: Mapping[str, str] = field(default_factory=dict)  # by the name that readings give each
    quality: str | None = None
    each: str | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    order: str | None = None  # tells in which order rows were written
    labels: Mapping[Any, str] = field(default_factory=dict)  # what its values stand for, if they are codes
    tag_leads_index: bool = False
    time_leads_index: bool = False
    # In PostgreSQL, spelling out and parsing times and numbers would be two thirds of the cost of a read.
    time_as_seconds: bool = False
    binary: bool = False
    is_table: bool = True  # and not a view or a query, of which it is unknown what a statement costs
    time_type: TimeType | None = None
    partitions: Parted | None = None
    # MariaDB and MySQL send a FLOAT with six digits unless it is asked for as a double.
    as_doubles: frozenset[str] = frozenset()
    short_floats: frozenset[str] = frozenset()  # those of them that are known to be FLOAT
    time_via_utc: bool = False  # the driver would drop the time's zone, so Oracle converts it
    summable: bool = False  # the database's arithmetic on a value and a time has them as spcmon reads them

    def parts(self, low: Any, high: Any) -> list["Layout"]:
        """Between them they hold all rows within the bounds. The oldest comes first."""
        if self.partitions is None:
            return [self]
        origins = (
            from_query(q, self.origin.c.keys(), self.dialect) for q in self.partitions.queries(low, high)
        )
        return [replace(self, origin=origin, partitions=None) for origin in origins]

    def roles(self, with_order: bool = False) -> dict[str, str]:
        """What `rows` selects, in order."""
        roles: dict[str, str | None] = {"time": self.time, "value": self.value}
        roles |= {role: self.columns[name] for role, name in self.column_roles().items()}
        roles |= {"quality": self.quality, "tag": self.each, "order": self.order if with_order else None}
        return {role: name for role, name in roles.items() if name}

    def column_roles(self) -> dict[str, str]:
        """Columns are selected by number, since their names may be any text."""
        return {f"column_{number}": name for number, name in enumerate(self.columns)}

    def rows(
        self, ranges: Sequence[Range], limit: int, *, with_order: bool = False, by_time: bool = False
    ) -> Statement:
        """Unsorted unless asked, so that the database need not gather more than `limit` rows to answer."""
        roles = self.roles(with_order)
        cells = {role: self._cell(name) for role, name in roles.items()}
        if self.time_as_seconds:
            cells["time"] = sa.func.date_part(sa.literal_column("'epoch'"), cells["time"])
        columns = (cell.label(f"spc_{role}") for role, cell in cells.items())
        statement = self._select(*columns).where(*self._in_any(ranges)).limit(limit)
        statement = statement.execution_options(
            binary=self.binary and not with_order, short_floats=self._short(roles.values())
        )
        return statement.order_by(self.origin.c[self.time]) if by_time else statement

    def sums(
        self, ranges: Sequence[Range], seconds: sa.ColumnElement[Any], good_codes: Sequence[Any], limit: int
    ) -> Statement:
        """For each tag: its rows, those with a good value, two sums for `checksums`, and the tag."""
        value = self.origin.c[self.value]
        usable: sa.ColumnElement[Any] = value
        if self.quality:
            usable = sa.case((self._one_of(self.origin.c[self.quality], good_codes), value))
        # The square of an integer would overflow.
        sums = sa.func.sum(value * seconds), sa.func.sum((value + sa.literal_column("0e0")) * value)
        tag = [self.origin.c[self.each]] if self.each else []
        statement = self._select(sa.func.count(), sa.func.count(usable), *sums, *tag)
        return statement.where(*self._in_any(ranges)).group_by(*tag).limit(limit)

    def some(
        self,
        column: str,
        limit: int,
        tags: Sequence[Tag] = (),
        spans: Sequence[tuple[Any, Any]] = (),
        *,
        newest: bool = False,
    ) -> Statement:
        """From any of the spans of time, if there are such."""
        cell = self._cell(column) if column == self.time else self.origin.c[column]
        statement = (
            self._select(cell).where(self.origin.c[column].is_not(None), *self._among(tags)).limit(limit)
        )
        if spans:
            statement = statement.where(sa.or_(*(sa.and_(*self._within(*ends)) for ends in spans)))
        return statement.order_by(self.origin.c[self.time].desc()) if newest else statement

    def count_up_to(
        self, limit: int, tags: Sequence[Tag] = (), low: Any = None, high: Any = None
    ) -> Statement:
        ones = self._select(sa.literal_column("1").label("spc_one"))
        some = ones.where(*self._among(tags), *self._within(low, high)).limit(limit).subquery("spc_some")
        return sa.select(sa.func.count()).select_from(some)

    def count_before(self, highs: Mapping[Tag, Any], limit: int) -> Statement:
        """How many rows the tags have up to their bounds, if that is under `limit`."""
        rows = self.rows([([tag], None, high) for tag, high in highs.items()], limit)
        # Without their cells, which only the table has, the index is enough.
        some = rows.with_only_columns(sa.literal_column("1").label("spc_one")).subquery("spc_some")
        return sa.select(sa.func.count()).select_from(some)

    def time_back(self, tags: Sequence[Tag], high: Any, rows: int, low: Any = None) -> Statement:
        """The time of the row that has so many newer ones."""
        time = self.origin.c[self.time]
        within = self._select(self._cell(self.time)).where(*self._among(tags), *self._within(low, high))
        return within.order_by(time.desc()).limit(1).offset(rows)

    def tags(self, low: Any = None) -> Statement:
        """Every tag, or those with a row from `low` on."""
        tag = self.origin.c[str(self.each)]
        if low is not None or not self.tag_leads_index or self.dialect not in ("sqlite", "postgresql"):
            return self._select(tag).where(*self._within(low, None)).distinct().limit(MAX_TAGS + 1)
        # These two would read the whole index for DISTINCT. This hops from each tag to the next instead.
        first = self._select(tag).where(tag.is_not(None)).order_by(tag).limit(1)
        found = sa.select(first.scalar_subquery().label("spc_tag")).cte("spc_tags", recursive=True)
        following = first.where(tag > found.c.spc_tag).correlate(found).scalar_subquery()
        found = found.union_all(sa.select(following).select_from(found).where(found.c.spc_tag.is_not(None)))
        return sa.select(found.c.spc_tag).limit(MAX_TAGS + 1)

    def modes(self, column: str, low: Any, limit: int) -> Statement:
        """The values of a column from `low` on, each with its tag if there are tags."""
        cells = [
            self._cell(name).label(f"spc_{i}") for i, name in enumerate(filter(None, [column, self.each]))
        ]
        statement = self._select(*cells).where(*self._within(low, None)).distinct().limit(limit)
        return statement.execution_options(short_floats=self._short([column]))

    def _cell(self, name: str) -> sa.ColumnElement[Any]:
        column = self.origin.c[name]
        if name == self.time and self.time_via_utc:
            return sa.func.sys_extract_utc(column)
        return column + sa.literal_column("0e0") if name in self.as_doubles else column

    def _short(self, names: Iterable[str]) -> tuple[int, ...]:
        return tuple(place for place, name in enumerate(names) if name in self.short_floats)

    def _select(self, *columns: Any) -> Statement:
        conditions = (part for name, wanted in self.where.items() for part in self._equals(name, wanted))
        return sa.select(*columns).select_from(self.origin).where(*conditions)

    def _equals(self, name: str, wanted: Any) -> list[Condition]:
        values = wanted if isinstance(wanted, list) else [wanted]
        column = self.origin.c[name]
        spellings: list[sa.ColumnElement[Any]] = [column]
        if all(isinstance(value, str) for value in values):
            # The first condition finds rows through the index; this one tells "Flow" from "flow" and "Flow ".
            if self.dialect in ("mysql", "mariadb"):
                as_bytes = sa.cast(sa.cast(column, mysql.CHAR(charset="utf8mb4")), mysql.BINARY())
                spellings.append(sa.type_coerce(as_bytes, NullType()))
            elif self.dialect == "sqlite":
                spellings.append(column.collate("BINARY"))
        return [self._one_of(spelling, values) for spelling in spellings]

    def _in_any(self, ranges: Sequence[Range]) -> list[Condition]:
        wanted = sa.or_(
            *(sa.and_(sa.true(), *self._among(tags), *self._within(*ends)) for tags, *ends in ranges)
        )
        lows = [low for _, low, _ in ranges]
        if len(ranges) > 1 and self.each and not self.tag_leads_index and None not in lows:
            # So that an index on time alone is walked once, and not once for each range.
            return [wanted, *self._within(min(lows), None)]
        return [wanted]

    def _among(self, tags: Sequence[Tag]) -> list[Condition]:
        return (
            [self._one_of(self.origin.c[self.each], [*dict.fromkeys(map(plain, tags))])]
            if self.each and tags
            else []
        )

    def _within(self, low: Any, high: Any) -> list[Condition]:
        time = self.origin.c[self.time]
        return [
            *([time >= self._bound(low)] if low is not None else []),
            *([time < self._bound(high)] if high is not None else []),
        ]

    def _bound(self, value: Any) -> sa.ColumnElement[Any]:
        bound = self._parameter([value])
        # Oracle would take a bare time to be in the session's zone.
        return (
            sa.func.from_tz(sa.cast(bound, sa.TIMESTAMP), sa.literal_column("'+00:00'"))
            if self.time_via_utc
            else bound
        )

    def _one_of(self, column: sa.ColumnElement[Any], values: Sequence[Any]) -> Condition:
        if len(values) == 1:
            return column == self._parameter(values)
        lists = (values[i : i + _LONGEST_LIST] for i in range(0, len(values), _LONGEST_LIST))
        return sa.or_(sa.false(), *(column.in_(self._parameter(some, expanding=True)) for some in lists))

    def _parameter(self, values: Sequence[Any], expanding: bool = False) -> sa.BindParameter[Any]:
        """Untyped, so that the database fits it to the column, be that an enum, a UUID or a date.

        But pyodbc sends untyped text as NVARCHAR, and SQL Server then converts a VARCHAR column instead, past its
        index. VARCHAR suits both kinds of column, as long as no code page can garble the text.
        """
        is_varchar = self.dialect == "mssql" and all(isinstance(v, str) and v.isascii() for v in values)
        kind = sa.String(max(map(len, values)) + 1) if is_varchar else NullType()
        value = list(values) if expanding else values[0]
        return sa.bindparam("v", value, kind, unique=True, expanding=expanding)


def everything(origin: sa.FromClause, limit: int) -> Statement:
    # The limit is a parameter, and with one PostgreSQL takes no second statement that a `query` might hold.
    statement: Statement = sa.select(sa.text("*")).select_from(origin).limit(max(limit, 1))
    return statement if limit else statement.where(sa.false())


def from_table(name: str, schema: str | None, columns: Iterable[str], dialect: str) -> sa.FromClause:
    named = _columns(columns, dialect)
    return sa.table(_exactly(name, dialect), *named, schema=schema and _exactly(schema, dialect)).alias("spc")


def from_query(query: str, columns: Iterable[str], dialect: str) -> sa.FromClause:
    """The user's own SELECT, as something to select from."""
    bare = QUOTED_OR_COMMENT.sub(lambda m: (" " if m[0][0] in "-/" else "x") * len(m[0]), query)
    sql = query[: len(bare.rstrip("; \t\r\n"))].replace(":", r"\:")
    return sa.text(f"\n{sql}\n").columns(*_columns(columns, dialect)).subquery("spc")


def _columns(names: Iterable[str], dialect: str) -> list[sa.ColumnClause[Any]]:
    return [sa.column(_exactly(name, dialect)) for name in names]


def _exactly(name: str, dialect: str) -> str:
    """Quoted, since each release of a database reserves more words. Oracle's names come to us in lower case."""
    return name if dialect == "oracle" else sa.quoted_name(name, quote=True)
