"""A unit's scores and contributions, from its snapshots."""

import json
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from spcmon import times
from spcmon.monitoring.readings import Values
from spcmon.store import evidence, history
from spcmon.store.browsing import Thinned
from spcmon.store.tables import findings, snapshots
from spcmon.units.normal import UnitNormal

# Reading so many takes about a second at 200 tags.
MOST_READ = 20_000


@dataclass(frozen=True)
class Peak:
    """The highest score, and each tag's highest contribution, in one check or a few in a row."""

    id: int  # of the snapshot with that score
    end: int
    score: float
    contributions: dict[str, float]


class _Check(NamedTuple):
    id: int
    end: int
    score: float
    normal: str
    percents: Values


def of_snapshots(connection: sa.Connection, ids: Collection[int]) -> list[Peak]:
    """For those of them that are a unit's."""
    return _named(connection, list(_checks(connection, _among(ids))))


def peaks(
    connection: sa.Connection, monitor: str, start: int, end: int, thinned: Thinned, most: int
) -> list[Peak]:
    """About `most` for the period. Of a great many checks, only those that drift or were `thinned` to are read."""
    which = [snapshots.c.monitor == monitor, *history.within(snapshots.c.window_end, start, end)]
    if thinned.checks > MOST_READ:
        highest = {row["id"] for rows in thinned.by_kind.values() for row in rows}
        which.append(sa.or_(snapshots.c.drift, _among(highest)))
    merged: dict[tuple[int, str], _Check] = {}
    for check in _checks(connection, *which):
        part = check.id if thinned.checks <= most else (check.end - start) * most // (end - start + 1)
        other = merged.get((part, check.normal), check)
        worst = check if check.score > other.score else other
        merged[part, check.normal] = worst._replace(
            end=check.end, percents=np.maximum(check.percents, other.percents)
        )
    return _named(connection, sorted(merged.values(), key=lambda check: check.end))


def _among(ids: Collection[int]) -> sa.ColumnElement[bool]:
    return snapshots.c.id.in_(sa.bindparam("ids", list(ids), expanding=True, literal_execute=True))


def _checks(connection: sa.Connection, *which: sa.ColumnElement[bool]) -> Iterator[_Check]:
    column = snapshots.c
    highest = sa.select(sa.func.max(findings.c.statistic / findings.c.threshold))
    query = sa.select(
        *column["id", "window_end", "detail"],
        highest.where(findings.c.snapshot_id == column.id).scalar_subquery().label("score"),
    ).where(*which, column.detail.contains('"contributions":'))
    with connection.execute(query.order_by(column.window_end).execution_options(yield_per=1000)) as rows:
        for row in rows:
            detail, end = json.loads(row.detail), times.from_datetime(row.window_end)
            percents = np.array(detail["contributions"], float)
            yield _Check(row.id, end, float(row.score), detail["normal"], percents)


def _named(connection: sa.Connection, checks: list[_Check]) -> list[Peak]:
    tags = dict(_tags(connection, {check.normal for check in checks}))
    return [
        Peak(*check[:3], dict(zip(tags.get(check.normal, ()), (check.percents / 100).tolist(), strict=False)))
        for check in checks
    ]


def _tags(connection: sa.Connection, digests: Iterable[str]) -> Iterator[tuple[str, list[str]]]:
    """Each normal has its own, since a pattern may come to match other tags."""
    for digest in digests:
        if isinstance(normal := evidence.normal(connection, digest), UnitNormal):
            yield digest, normal.tags
