"""Loading the readings of a file into the store: all or nothing, and none of them twice."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from itertools import groupby
from tempfile import TemporaryFile
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from spcmon.errors import InputError
from spcmon.store import tables
from spcmon.store.connection import Store
from spcmon.store.journal import Journal, storable
from spcmon.store.migrate import VERSION_TABLE
from spcmon.store.spool import Spool, Times, Values
from spcmon.times import as_number, iso

Flags = NDArray[np.bool_]

_PAGE = 20_000
_FETCHED = 500  # few enough that rows are gone before the garbage collector looks at them
_ROWS_PER_STATEMENT = 200  # within the 999 parameters that every build of SQLite allows


@dataclass(frozen=True)
class Origin:
    """Where readings came from, for the audit trail."""

    file: str
    sha256: str
    actor: str
    detail: Mapping[str, Any]


@dataclass
class Loaded:
    """What became of the readings of one series."""

    series: str
    unit: str
    new: int = 0
    already_there: int = 0
    conflicting: int = 0


@contextmanager
def spooled(chunks: Iterable[tuple[str, Times, Values]]) -> Iterator[Spool]:
    with TemporaryFile() as file:
        spool = Spool(file)
        for series, times, values in chunks:
            if len(series) > tables.MAX_NAME:
                raise InputError(
                    f"the series name {series[:40]!r}... is longer than the limit of {tables.MAX_NAME} "
                    "characters. Shorten it in the file, or leave it out with --value."
                )
            spool.add(series, times, values)
        yield spool


def load(
    store: Store,
    spool: Spool,
    origin: Origin,
    *,
    units: Mapping[str, str] | None = None,
    labels: Mapping[str, Mapping[int, str]] | None = None,
    zone: str | None = None,
    keep_stored: bool = False,
    progress: Callable[[float], None] | None = None,
) -> list[Loaded]:
    """Add the readings that the store lacks, and record that in the audit trail.

    A reading conflicts if the store has another value at its time that the file does not have. That
    stops the import, unless `keep_stored` says to pass over such readings.

    `labels` has the text of each code, for the series that hold labels. A series keeps its first `zone`.
    """
    counts = spool.counts
    done, total = 0, sum(counts.values())
    results = [Loaded(name, (units or {}).get(name, "")[: tables.MAX_NAME]) for name in counts]
    with store.write(bounded=False) as connection:
        ids = _register(connection, results, labels or {})
        texts = {name: _add_labels(connection, ids[name], own) for name, own in (labels or {}).items()}
        for result in results if zone else ():
            unzoned = tables.series.c.id == ids[result.series], tables.series.c.zone.is_(None)
            connection.execute(tables.series.update().where(*unzoned), {"zone": zone})
        for result in results:
            for times, values in spool.slices(result.series):
                _merge(
                    connection,
                    ids[result.series],
                    times,
                    values,
                    result,
                    keep_stored,
                    texts.get(result.series, {}),
                )
                done += len(times)
                if progress:
                    progress(done / total)
        # The chain's head is taken last, so that daemons on a database server can write in the meantime.
        journal = Journal(connection)
        sums = {
            key: sum(getattr(result, key) for result in results)
            for key in ("new", "already_there", "conflicting")
        }
        detail = {"file": storable(origin.file), "sha256": origin.sha256, **sums, **origin.detail}
        note = f"Imported {origin.file}: {sums['new']:,} new, {sums['already_there']:,} already there."
        journal.event("imported", origin.actor, note, detail={**detail, "series": list(map(asdict, results))})
        journal.close()
    return results


def series_of_labels(connection: sa.Connection) -> list[str]:
    series = tables.series.c
    return list(
        connection.scalars(sa.select(series.name).where(series.id.in_(sa.select(tables.labels.c.series_id))))
    )


def _add_labels(connection: sa.Connection, series_id: int, labels: Mapping[int, str]) -> dict[float, str]:
    """Gives all that the series now has."""
    table = tables.labels
    query = sa.select(table.c.code, table.c.label).where(table.c.series_id == series_id)
    stored = {row.code: row.label for row in connection.execute(query)}
    if new := {code: storable(label) for code, label in labels.items() if code not in stored}:
        rows = [{"series_id": series_id, "code": code, "label": label} for code, label in new.items()]
        connection.execute(table.insert(), rows)
    return {float(code): label for code, label in (stored | new).items()}


def _register(connection: sa.Connection, results: list[Loaded], worded: Container[str]) -> dict[str, int]:
    """The id of each series, new ones included."""
    series = tables.series
    _wait_for_other_imports(connection)
    rows = connection.execute(sa.select(series)).all()
    ids, units = {row.name: row.id for row in rows}, {row.name: row.unit for row in rows}
    last, stored_worded = max(ids.values(), default=0), set(series_of_labels(connection))
    for result in results:
        stored = units.get(result.series)
        if stored is None:
            last = ids[result.series] = last + 1
            connection.execute(series.insert(), {"id": last, "name": result.series, "unit": result.unit})
        elif (result.series in worded) != (result.series in stored_worded):
            raise InputError(
                f"{result.series!r} holds labels in the file, but numbers in the store. Nothing was imported. "
                "Keep the two apart with --prefix."
                if result.series in worded
                else f"{result.series!r} holds numbers in the file, but labels in the store. Nothing was "
                "imported. Name it with --label if these are labels too, or keep the two apart with --prefix."
            )
        elif result.unit and not stored:
            connection.execute(
                series.update().where(series.c.id == ids[result.series]), {"unit": result.unit}
            )
        elif result.unit and _bare(result.unit) != _bare(stored):
            raise InputError(
                f"{result.series!r} is in {result.unit} in the file, but in {stored} in the store. Nothing "
                "was imported. Keep the two apart with --prefix, or spell the unit alike in the file."
            )
        result.unit = stored or result.unit
    return ids


def _bare(unit: str) -> str:
    return "".join(filter(str.isalnum, unit.casefold().replace("deg", "").replace("º", "")))


def _wait_for_other_imports(connection: sa.Connection) -> None:
    """Two imports at once would each find a reading new. SQLite has only one writer anyway."""
    # The format's row is always there, and no daemon locks it.
    connection.execute(
        sa.select(sa.column("version_num")).select_from(sa.table(VERSION_TABLE)).with_for_update()
    )


def _merge(
    connection: sa.Connection,
    series_id: int,
    times: Times,
    values: Values,
    result: Loaded,
    keep_stored: bool,
    labels: Mapping[float, str],
) -> None:
    stored_times, stored_values = _stored_at(connection, series_id, times)
    if np.array_equal(times, stored_times) and np.array_equal(values, stored_values):
        result.already_there += len(times)
        return
    if len(stored_times):
        known, unmatched = _match(times, values, stored_times, stored_values)
        conflicting = ~known & np.isin(times, stored_times[unmatched])
        if conflicting.any() and not keep_stored:
            at = times[conflicting][0]
            theirs, ours = values[conflicting][0], stored_values[unmatched & (stored_times == at)][0]
            raise InputError(
                f"{result.series!r} is {labels.get(theirs, theirs)} at {as_number(at) or iso(at)} in the file, "
                f"but {labels.get(ours, ours)} in the store. Nothing "
                "was imported. Check --timezone; if this is another signal, name it apart with --prefix; "
                "or give --keep-stored to import all but the readings that differ."
            )
        result.already_there += int(known.sum())
        result.conflicting += int(conflicting.sum())
        times, values = times[~known & ~conflicting], values[~known & ~conflicting]
    before = np.searchsorted(stored_times, times, "right") - np.searchsorted(stored_times, times, "left")
    repeats = before + np.arange(len(times)) - np.searchsorted(times, times)
    for start in range(0, len(times), _PAGE):
        page = [column[start : start + _PAGE].tolist() for column in (times, repeats, values)]
        _insert(connection, series_id, *page)
    result.new += len(times)


def _stored_at(connection: sa.Connection, series_id: int, times: Times) -> tuple[Times, Values]:
    """The stored readings at any of `times`, in order. Streamed: the store may be far the denser."""
    readings = tables.readings.c
    query = (
        sa.select(readings.time_us, readings.value)
        .where(readings.series_id == series_id, readings.time_us.between(int(times[0]), int(times[-1])))
        .order_by(readings.time_us)
        .execution_options(yield_per=_FETCHED)
    )
    found_times, found_values = [np.empty(0, np.int64)], [np.empty(0)]
    for rows in connection.execute(query).partitions():
        page_times, page_values = np.array([row[0] for row in rows]), np.array([row[1] for row in rows])
        shared = times.take(np.searchsorted(times, page_times), mode="clip") == page_times
        found_times.append(page_times[shared])
        found_values.append(page_values[shared])
    return np.concatenate(found_times), np.concatenate(found_values)


def _match(times: Times, values: Values, stored_times: Times, stored_values: Values) -> tuple[Flags, Flags]:
    """Pair equal readings one to one: which of the file's have a partner, and which stored have none."""
    all_times, all_values = np.concatenate([times, stored_times]), np.concatenate([values, stored_values])
    order = np.lexsort((all_values, all_times))  # stable, so among equals the file's come first
    all_times, all_values, stored = all_times[order], all_values[order], order >= len(times)
    starts = np.concatenate([[True], (all_times[1:] != all_times[:-1]) | (all_values[1:] != all_values[:-1])])
    group = np.cumsum(starts) - 1
    in_file, in_store = (np.bincount(group, side)[group] for side in (~stored, stored))
    rank = np.arange(len(order)) - np.flatnonzero(starts)[group]
    paired = np.empty(len(order), dtype=bool)
    paired[order] = np.where(stored, rank - in_file < in_file, rank < in_store)
    return paired[: len(times)], ~paired[len(times) :]


def _insert(
    connection: sa.Connection, series_id: int, times: list[int], repeats: list[int], values: list[float]
) -> None:
    """Each database's quickest way in. SQLAlchemy's own would take several times as long as all the rest."""
    quote = connection.dialect.identifier_preparer.quote
    target = f"{tables.readings.name} (series_id, time_us, {quote('repeat')}, value)"
    rows = zip(times, repeats, values, strict=True)
    if connection.dialect.name == "sqlite":
        flat: list[float] = [0] * (3 * len(times))
        flat[0::3], flat[1::3], flat[2::3] = times, repeats, values
        step = 3 * _ROWS_PER_STATEMENT
        statements = (tuple(flat[start : start + step]) for start in range(0, len(flat), step))
        for size, alike in groupby(statements, len):
            marks = ",".join([f"({series_id},?,?,?)"] * (size // 3))
            connection.exec_driver_sql(f"INSERT INTO {target} VALUES {marks}", list(alike))
    elif connection.dialect.driver == "psycopg":
        raw: Any = connection.connection.driver_connection
        with raw.cursor() as cursor, cursor.copy(f"COPY {target} FROM STDIN") as copy:
            copy.write(
                "".join([f"{series_id}\t{time}\t{repeat}\t{value!r}\n" for time, repeat, value in rows])
            )
    else:
        # Only numbers go into this text. With an exponent, a number is read as a double, digit for digit.
        text = ",".join([f"({series_id},{time},{repeat},{value:.16e})" for time, repeat, value in rows])
        connection.exec_driver_sql(f"INSERT INTO {target} VALUES {text}")
