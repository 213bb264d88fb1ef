"""The statements sent to the plant. All are bounded and parameterised, and leave indexed columns bare."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import mysql
from sqlalchemy.types import NullType

from spcmon.monitoring.tags import Tag, plain

Range = tuple[Sequence[Tag], Any, Any]  # tags, and bounds as the column writes them, None for no bound
Statement = sa.Select[Any]
Condition = sa.ColumnElement[bool]
MAX_TAGS = 200_000

_LONGEST_LIST = 1000  # Oracle's limit for IN
_QUOTED_OR_COMMENT = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|--[^\n]*|/\*.*?\*/""", re.DOTALL)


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
        cells: dict[str, Any] = {role: self.origin.c[name] for role, name in self.roles(with_order).items()}
        if self.time_as_seconds:
            cells["time"] = sa.func.date_part(sa.literal_column("'epoch'"), cells["time"])
        columns = (cell.label(f"spc_{role}") for role, cell in cells.items())
        wanted = (sa.and_(sa.true(), *self._among(tags), *self._within(*ends)) for tags, *ends in ranges)
        statement = self._select(*columns).where(sa.or_(*wanted)).limit(limit)
        statement = statement.execution_options(binary=self.binary and not with_order)
        lows = [low for _, low, _ in ranges]
        if len(ranges) > 1 and self.each and not self.tag_leads_index and None not in lows:
            # So that an index on time alone is walked once, and not once for each range.
            statement = statement.where(*self._within(min(lows), None))
        return statement.order_by(self.origin.c[self.time]) if by_time else statement

    def some(self, column: str, limit: int, tags: Sequence[Tag] = (), *, newest: bool = False) -> Statement:
        values = self.origin.c[column]
        statement = self._select(values).where(values.is_not(None), *self._among(tags)).limit(limit)
        return statement.order_by(self.origin.c[self.time].desc()) if newest else statement

    def count_up_to(self, limit: int) -> Statement:
        some = self._select(sa.literal_column("1").label("spc_one")).limit(limit).subquery("spc_some")
        return sa.select(sa.func.count()).select_from(some)

    def count_before(self, highs: Mapping[Tag, Any], limit: int) -> Statement:
        """How many rows the tags have up to their bounds, if that is under `limit`."""
        some = self.rows([([tag], None, high) for tag, high in highs.items()], limit).subquery("spc_some")
        return sa.select(sa.func.count()).select_from(some)

    def time_back(self, tags: Sequence[Tag], high: Any, rows: int) -> Statement:
        """The time of the row that has so many newer ones."""
        time = self.origin.c[self.time]
        within = self._select(time).where(*self._among(tags), *self._within(None, high))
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
            self.origin.c[name].label(f"spc_{i}") for i, name in enumerate(filter(None, [column, self.each]))
        ]
        return self._select(*cells).where(*self._within(low, None)).distinct().limit(limit)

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
        return [_one_of(spelling, values) for spelling in spellings]

    def _among(self, tags: Sequence[Tag]) -> list[Condition]:
        return (
            [_one_of(self.origin.c[self.each], [*dict.fromkeys(map(plain, tags))])]
            if self.each and tags
            else []
        )

    def _within(self, low: Any, high: Any) -> list[Condition]:
        time = self.origin.c[self.time]
        return [
            *([time >= _value(low)] if low is not None else []),
            *([time < _value(high)] if high is not None else []),
        ]


def _one_of(column: sa.ColumnElement[Any], values: Sequence[Any]) -> Condition:
    if len(values) == 1:
        return column == _value(values[0])
    lists = (list(values[i : i + _LONGEST_LIST]) for i in range(0, len(values), _LONGEST_LIST))
    return sa.or_(sa.false(), *(column.in_(_value(some, expanding=True)) for some in lists))


def _value(value: Any, expanding: bool = False) -> sa.BindParameter[Any]:
    # Untyped, so that the database fits it to the column, be that an enum, a UUID or a date.
    return sa.bindparam("v", value, NullType(), unique=True, expanding=expanding)


def everything(origin: sa.FromClause, limit: int) -> Statement:
    # The limit is a parameter, and with one PostgreSQL takes no second statement that a `query` might hold.
    statement: Statement = sa.select(sa.text("*")).select_from(origin).limit(max(limit, 1))
    return statement if limit else statement.where(sa.false())


def from_table(name: str, schema: str | None, columns: Iterable[str], dialect: str) -> sa.FromClause:
    named = _columns(columns, dialect)
    return sa.table(_exactly(name, dialect), *named, schema=schema and _exactly(schema, dialect)).alias("spc")


def from_query(query: str, columns: Iterable[str], dialect: str) -> sa.FromClause:
    """The user's own SELECT, as something to select from."""
    bare = _QUOTED_OR_COMMENT.sub(lambda m: (" " if m[0][0] in "-/" else "x") * len(m[0]), query)
    sql = query[: len(bare.rstrip("; \t\r\n"))].replace(":", r"\:")
    return sa.text(f"\n{sql}\n").columns(*_columns(columns, dialect)).subquery("spc")


def _columns(names: Iterable[str], dialect: str) -> list[sa.ColumnClause[Any]]:
    return [sa.column(_exactly(name, dialect)) for name in names]


def _exactly(name: str, dialect: str) -> str:
    """Quoted, since each release of a database reserves more words. Oracle's names come to us in lower case."""
    return name if dialect == "oracle" else sa.quoted_name(name, quote=True)
