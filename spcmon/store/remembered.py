"""Each monitor's history: the readings from which it learns. They are working data, not part of the audit trail."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

import sqlalchemy as sa

from spcmon.monitoring.readings import Readings
from spcmon.monitoring.records import Change, Outcome, remembered_by
from spcmon.store.tables import history

_PER_ROW, _VALUES_PER_ROW = 20_000, 100_000  # so that no row nears MariaDB's limit on a statement


def load(connection: sa.Connection, monitors: Collection[str]) -> dict[str, Readings]:
    query = sa.select(history.c.monitor, history.c.readings).where(history.c.monitor.in_(monitors))
    parts = defaultdict(list)
    for monitor, packed in connection.execute(query.order_by(history.c.monitor, history.c.reading_number)):
        parts[monitor].append(Readings.unpack(packed))
    return {monitor: Readings.joined(found) for monitor, found in parts.items()}


def save(connection: sa.Connection, outcomes: Sequence[Outcome]) -> None:
    emptied, outdated, rows = [], [], list[dict[str, Any]]()
    for outcome in outcomes:
        replaces, added = remembered_by(outcome.records)
        emptied += [outcome.monitor] * replaces
        if any(isinstance(record, Change) and record.action == "learned" for record in outcome.records):
            outdated.append({"name": outcome.monitor, "start": outcome.state.learning.start})
        first = outcome.state.learning.remembered - (len(added) if added else 0)
        size = min(_PER_ROW, _VALUES_PER_ROW // (len(added.columns) + 2)) if added else 1
        for start in range(0, len(added), size) if added else ():
            assert added
            part = added[start : start + size]
            key = {"monitor": outcome.monitor, "reading_number": first + start}
            rows.append(key | {"end_us": int(part.times[-1]), "readings": part.pack()})
    if emptied:
        connection.execute(history.delete().where(history.c.monitor.in_(emptied)))
    if rows:
        connection.execute(history.insert(), rows)
    if outdated:
        old = (history.c.monitor == sa.bindparam("name"), history.c.end_us < sa.bindparam("start"))
        connection.execute(history.delete().where(*old), outdated)
