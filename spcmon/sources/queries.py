"""The statements sent to the plant. All are bounded and parameterised, and leave indexed columns bare."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import mysql
from sqlalchemy.types import NullType

Tag = str | int | None  # None for a monitor without `each`
Statement = sa.Select[Any]
MAX_TAGS = 200_000


@dataclass(frozen=True)
class Layout:
    """Where one entry's readings are, under the names that the database itself uses."""

    origin: sa.FromClause
    dialect: str
    time: str
    value: str
    predictor: str | None = None
    quality: str | None = None
    each: str | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    order: str | None = None  # tells in which order rows were written
    tag_leads_index: bool = False

    @property
    def columns(self) -> dict[str, str]:
        """What `rows` selects, in order."""
        roles = {"time": self.time, "value": self.value, "predictor": self.predictor, "quality": self.quality}
        return {role: name for role, name in (roles | {"tag": self.each}).items() if name}

    def rows(
        self, tags: Sequence[Tag], low: Any, high: Any, limit: int, *, in_order: bool = False
    ) -> Statement:
        """Unsorted, so that the database need not gather more than `limit` rows to answer."""
        columns: Iterator[sa.Label[Any]] = (
            sa.column(name).label(f"spc_{role}") for role, name in self.columns.items()
        )
        statement = self._select(*columns).where(*self._among(tags), *self._within(low, high)).limit(limit)
        return statement.order_by(sa.column(self.order)) if in_order and self.order else statement

    def some_times(self, tags: Sequence[Tag] = (), *, newest: bool = False) -> Statement:
        time: sa.ColumnClause[Any] = sa.column(self.time)
        statement = self._select(time).where(time.is_not(None), *self._among(tags)).limit(50)
        return statement.order_by(time.desc()) if newest else statement

    def time_back(self, tag: Tag, high: Any, rows: int) -> Statement:
        """The time of the row that has so many newer ones."""
        time: sa.ColumnClause[Any] = sa.column(self.time)
        within = self._select(time).where(*self._among([tag]), *self._within(None, high))
        return within.order_by(time.desc()).limit(1).offset(rows)

    def tags(self, low: Any = None) -> Statement:
        """Every tag, or those with a row from `low` on."""
        tag: sa.ColumnClause[Any] = sa.column(str(self.each))
        if low is not None or not self.tag_leads_index or self.dialect not in ("sqlite", "postgresql"):
            return self._select(tag).where(*self._within(low, None)).distinct().limit(MAX_TAGS + 1)
        # These two would read the whole index for DISTINCT. This hops from each tag to the next instead.
        first = self._select(tag).where(tag.is_not(None)).order_by(tag).limit(1)
        found = sa.select(first.scalar_subquery().label("spc_tag")).cte("spc_tags", recursive=True)
        following = first.where(tag > found.c.spc_tag).correlate(found).scalar_subquery()
        found = found.union_all(sa.select(following).select_from(found).where(found.c.spc_tag.is_not(None)))
        return sa.select(found.c.spc_tag).limit(MAX_TAGS + 1)

    def _select(self, *columns: Any) -> Statement:
        conditions = (part for name, wanted in self.where.items() for part in self._equals(name, wanted))
        return sa.select(*columns).select_from(self.origin).where(*conditions)

    def _equals(self, name: str, wanted: Any) -> list[sa.ColumnElement[bool]]:
        values = wanted if isinstance(wanted, list) else [wanted]
        column: sa.ColumnElement[Any] = sa.column(name)
        spellings = [column]
        if all(isinstance(value, str) for value in values):
            # The first condition finds rows through the index; this one tells "Flow" from "flow".
            if self.dialect in ("mysql", "mariadb"):
                spellings.append(sa.cast(column, mysql.CHAR(charset="utf8mb4")).collate("utf8mb4_bin"))
            elif self.dialect == "sqlite":
                spellings.append(column.collate("BINARY"))
        return [_one_of(spelling, values) for spelling in spellings]

    def _among(self, tags: Sequence[Tag]) -> list[sa.ColumnElement[bool]]:
        return [_one_of(sa.column(self.each), tags)] if self.each and tags else []

    def _within(self, low: Any, high: Any) -> list[sa.ColumnElement[bool]]:
        time: sa.ColumnClause[Any] = sa.column(self.time)
        return [
            *([time >= _value(low)] if low is not None else []),
            *([time < _value(high)] if high is not None else []),
        ]


def _one_of(column: sa.ColumnElement[Any], values: Sequence[Any]) -> sa.ColumnElement[bool]:
    if len(values) == 1:
        return column == _value(values[0])
    return column.in_(sa.bindparam("v", list(values), NullType(), unique=True, expanding=True))


def _value(value: Any) -> sa.BindParameter[Any]:
    # Untyped, so that the database fits it to the column, be that an enum, a UUID or a date.
    return sa.bindparam("v", value, NullType(), unique=True)


def from_query(query: str) -> sa.FromClause:
    """The user's own SELECT, as something to select from."""
    sql = query.strip().rstrip(";").replace(":", r"\:")
    return sa.text(f"\n{sql}\n").columns().subquery("spc_query")
