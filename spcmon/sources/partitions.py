"""`{prefix*}` in a query: all tables whose names start so, as when a historian makes one a month.

MariaDB copies a union's rows into a temporary table before it applies a LIMIT or joins. So where it is safe,
the query is run on one table at a time, and only on those that can hold the times asked for.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import sqlalchemy as sa

from spcmon.sources.plant import Plant
from spcmon.sources.queries import QUOTED_OR_COMMENT

PARTITIONS = re.compile(r"\{(\w+)\*\}")
_Item = TypeVar("_Item")
_LONGEST_UNION = 200  # SQLite takes 500 parts at most
_NAME = r"""(?:\w+|"\w+"|`\w+`|\[\w+\])"""
_ITEM = re.compile(rf"(?:({_NAME})\.)?({_NAME}|\*)(?:\s+(?:AS\s+)?({_NAME}))?", re.IGNORECASE)
_ROW_BY_ROW = re.compile(r"\s*SELECT\s(.*?)\sFROM\s.*?\{\w+\*\}\s+(?:AS\s+)?(\w+)", re.IGNORECASE | re.DOTALL)
# With any of these, a row of the result may depend on rows of other times.
_ACROSS_ROWS = re.compile(r"\b(SELECT|OVER|GROUP|HAVING|DISTINCT|LIMIT|TOP|FETCH|OFFSET)\b", re.IGNORECASE)


def union(plant: Plant, names: Sequence[str]) -> str:
    quote = plant.engine.dialect.identifier_preparer.quote
    parts = [f"SELECT * FROM {quote(name)}" for name in names]
    while len(parts) > _LONGEST_UNION:
        parts = [f"SELECT * FROM ({' UNION ALL '.join(some)}) spc_part" for some in _batches(parts)]
    return f"({' UNION ALL '.join(parts)})"


def passed_through(query: str, time: str, columns: Sequence[str]) -> str | None:
    """Which of the tables' `columns` the query gives unchanged as `time`. None unless that is certain.

    >>> passed_through("SELECT d.t AS ts, n.tag FROM {data_*} d JOIN names n ON n.id = d.id", "ts", ["t", "id"])
    't'
    >>> passed_through("SELECT t / 1000 AS t, id FROM {data_*} d", "t", ["t", "id"])
    """
    bare = QUOTED_OR_COMMENT.sub(
        lambda m: m[0] if re.fullmatch(_NAME, m[0]) else " ? " * (m[0][0] not in "-/") + " ", query
    )
    match = _ROW_BY_ROW.match(bare)
    if not match or len(PARTITIONS.findall(query)) > 1 or len(_ACROSS_ROWS.findall(bare)) > 1:
        return None
    listed, replaced = match[1], 1
    while replaced:
        listed, replaced = re.subn(r"\([^()]*\)", "?", listed)
    own = {column.casefold(): column for column in columns}
    for item in filter(None, (_ITEM.fullmatch(item.strip()) for item in listed.split(","))):
        table, column, name = ((part or "").strip('"`[]').casefold() for part in item.groups())
        column = time.casefold() if column == "*" else column
        if table in ("", match[2].casefold()) and (name or column) == time.casefold() and column in own:
            return own[column]
    return None


@dataclass
class _Group:
    """Tables whose times overlap."""

    names: list[str]
    first: Any
    last: Any


@dataclass
class Partitions:
    plant: Plant
    query: str  # with its braces
    names: Sequence[str]
    column: str  # holds the time in each table, and leads an index

    def queries(self, low: Any, high: Any) -> list[str]:
        """Between them they give all rows within the bounds. The oldest comes first."""
        try:
            # Rows keep coming to the newest.
            groups = [
                group.names
                for group in self._groups
                if (high is None or group.first <= _key(high))
                and (low is None or group.last >= _key(low) or group is self._groups[-1])
            ]
        except TypeError:  # times of several kinds, which only the database can compare
            groups = [list(self.names)]
        return [self._query_of(names) for names in groups]

    def forget(self) -> None:
        """A late row may have come to an old table, or the first to an empty one."""
        self.__dict__.pop("_groups", None)

    def _query_of(self, names: Sequence[str]) -> str:
        quote = self.plant.engine.dialect.identifier_preparer.quote
        return PARTITIONS.sub(
            lambda _: quote(names[0]) if len(names) == 1 else union(self.plant, names), self.query
        )

    @cached_property
    def _groups(self) -> list[_Group]:
        """By the rows that the tables hold, since their names could mislead."""
        groups: list[_Group] = []
        ends = [
            row for some in _batches(range(len(self.names))) for row in self.plant.fetch(self._ends_of(some))
        ]
        for first, last, name in sorted(
            (_key(a), _key(b), self.names[i]) for i, a, b in ends if a is not None
        ):
            if groups and first <= groups[-1].last:
                groups[-1].names.append(name)
                groups[-1].last = max(groups[-1].last, last)
            else:
                groups.append(_Group([name], first, last))
        return groups

    def _ends_of(self, places: Sequence[int]) -> sa.Executable:
        """Two steps into each table's index. SQLite would scan it if one SELECT asked for both ends."""
        dialect = self.plant.engine.dialect
        quote, dual = dialect.identifier_preparer.quote, " FROM DUAL" * (dialect.name == "oracle")
        ends = "(SELECT MIN({0}) FROM {1}) AS spc_first, (SELECT MAX({0}) FROM {1}) AS spc_last"
        parts = (
            f"SELECT {i} AS spc_place, {ends.format(quote(self.column), quote(self.names[i]))}{dual}"
            for i in places
        )
        return sa.text(" UNION ALL ".join(parts).replace(":", r"\:"))


def _key(time: Any) -> Any:
    """Past the date, how text sorts depends on the collation."""
    return time[:10] if isinstance(time, str) else time


def _batches(items: Sequence[_Item]) -> list[Sequence[_Item]]:
    return [items[first : first + _LONGEST_UNION] for first in range(0, len(items), _LONGEST_UNION)]
