"""`spcmon init URL`: look through a database and propose monitors for the tables that hold readings."""

import re
from collections.abc import Hashable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import date
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from typing import Any
from uuid import UUID

import numpy as np

from spcmon import censoring
from spcmon.config.draft import Draft
from spcmon.config.file import anchored, parse
from spcmon.database import Refused
from spcmon.errors import InputError
from spcmon.learning.hints.names import is_code
from spcmon.learning.hints.signals import counter
from spcmon.sources import catalog
from spcmon.sources.plant import Plant
from spcmon.sources.queries import everything, from_table
from spcmon.sources.timestamps import recognise
from spcmon.text import printable

_SAMPLE = 2000
_MOST_TABLES = 200
_TIME = re.compile(r"time|date|stamp|zeit|epoch|^ts$|^t$|_ts$|^ts_|_at$", re.IGNORECASE)
_QUALITY = re.compile(r"quality|integrity|^status$|^validity$", re.IGNORECASE)
_SYSTEM_SCHEMA = re.compile(r"information_schema|sys$|db_|_?timescaledb", re.IGNORECASE)
_ZONELESS = re.compile(r"\d{4}.\d\d.\d\d.[\d:.]+")
_GROUP = re.compile(r"line|machine|station|unit|zone|cavity", re.IGNORECASE)
_NOT_A_TAG = re.compile(r"^units?$|uom|batch|lot|shift|operator|comment|note", re.IGNORECASE)
_OPC_GOOD = [192, 193, 194, 195]


def survey(url: str, tables: Sequence[str], timezone: str) -> tuple[str, list[Draft], list[str]]:
    """The URL as a config has it, a section for each column of readings, and remarks for the person who asked."""
    if "://" not in url and not Path(url).is_file():
        # It is not repeated here, since it may be a connection string with a password in it.
        raise InputError(
            "URL: that is neither a SQLite file nor a database URL. Name a file that exists, "
            "or write it like postgresql://user:${PASSWORD}@host/database."
        )
    url = anchored(url if "://" in url else f"sqlite:///{url}", Path.cwd())
    source = parse({"sources": {"plant": {"url": url, "timezone": timezone}}}, Path.cwd()).sources["plant"]
    drafts: list[Draft] = []
    remarks = []
    with closing(Plant(source, "URL")) as plant:
        names = tables or _all_tables(plant)
        if any(name.casefold() == "sqlth_te" for name in names):
            remarks.append(
                "This looks like Ignition. The recipe in docs/sources.md reads its monthly tables as one."
            )
        if len(names) > _MOST_TABLES:
            raise InputError(f"The database has {len(names):,} tables. Name those to monitor with --table.")
        for name in names:
            try:
                drafts += _survey(plant, name, remarks)
            except (Refused, _NoReadings) as reason:
                remarks.append(f"Passed over {name}: {reason}")
        if (plant.database.url.password or re.search("(?i)password|pwd", url)) and "${" not in url:
            remarks.append(
                "The config holds the password. Better to write ${PLANT_PASSWORD} there and set that variable."
            )
    if not drafts:
        lines = [
            *remarks,
            "Found no table with times and numbers. Name one with --table SCHEMA.NAME, or use a `query`.",
        ]
        raise InputError("\n".join(lines))
    return url, uniquely_named(drafts), list(dict.fromkeys(remarks))


class _NoReadings(Exception):
    pass


def _all_tables(plant: Plant) -> list[str]:
    names = catalog.table_names(plant)
    # In MariaDB the other schemas are other databases, which the URL did not name.
    if plant.engine.dialect.name in ("postgresql", "mssql"):
        for schema in catalog.schema_names(plant):
            if schema != plant.engine.dialect.default_schema_name and not _SYSTEM_SCHEMA.match(schema):
                names += [f"{schema}.{name}" for name in catalog.table_names(plant, schema)]
    return [name for name in names if not name.startswith("spc_")]


def _survey(plant: Plant, name: str, remarks: list[str]) -> Iterator[Draft]:
    table = from_table(*catalog.find_table(plant, name, "--table"), [], plant.engine.dialect.name)
    described, rows = plant.describe(everything(table, _SAMPLE))
    if not rows:
        raise _NoReadings("it is empty.")
    columns = {column: [row[i] for row in rows] for i, (column, _) in enumerate(described)}
    # JSON and arrays are neither times, tags nor readings.
    columns = {c: values for c, values in columns.items() if all(isinstance(v, Hashable) for v in values)}
    time = _time_column(plant, columns)
    first = next(value for value in columns[time] if value is not None)
    if plant.zone.key == "UTC" and _ZONELESS.fullmatch(str(first)):
        remarks.append(
            "Times without a zone are taken as UTC. If they are local, set timezone in the config."
        )
    quality = [column for column in columns if _QUALITY.search(column)]
    rest = {
        c: values
        for c, values in columns.items()
        if c != time and c not in quality and not _is_time(plant, c, values)
    }
    each = _tag_column(rest, columns[time])
    numeric = [
        c
        for c, values in rest.items()
        if c != each and not _is_label(c, values) and not _numbers_rows(c, values)
    ]
    if each:
        numeric = [column for column in numeric if column.casefold() in catalog.VALUE_NAMES] or numeric
    if len(codes := [column for column in numeric if _is_code(column, columns[column])]) < len(numeric):
        remarks += [f"{name}.{column} gets no monitor, since it holds codes." for column in codes]
        numeric = [column for column in numeric if column not in codes]
    if not numeric:
        raise _NoReadings("it has no column of numbers.")
    opc = next((column for column in quality if {192, "192"} & set(columns[column])), None)
    extras = ({"each": each} if each else {}) | ({"quality": opc, "good_quality": _OPC_GOOD} if opc else {})
    hints = [
        f"To leave out bad readings, set quality = {c!r} and list its good codes in good_quality."
        for c in quality
    ]
    for value in numeric:
        title = name if each and len(numeric) == 1 else f"{name}.{value}"
        keys = {"name": title, "table": name, "time": time, "value": value} | extras
        # A look at the history may not get as far as this table, and a total must not be watched as a level.
        total = {"signal": "counter"} if not each and _always_rises(columns[value]) else {}
        reasons = dict.fromkeys(total, "It only rises, as a running total does.")
        yield Draft(keys | total, [] if opc else hints[:1], reasons)


def _time_column(plant: Plant, columns: dict[str, list[Any]]) -> str:
    candidates = [column for column, values in columns.items() if _is_time(plant, column, values)]
    if not candidates:
        raise _NoReadings("it has no column of timestamps, ISO 8601 text or epoch numbers.")
    # Beside the time of the reading there may be that of the row's arrival, or the bare date.
    return max(
        candidates,
        key=lambda c: (len(set(columns[c])) > len(columns[c]) / 500, c.casefold() in catalog.TIME_NAMES[:-1]),
    )


def _is_time(plant: Plant, name: str, values: list[Any]) -> bool:
    sample = [value for value in values if value is not None]
    if not sample or not isinstance(sample[0], date | str | int | float | Decimal):
        return False
    try:
        column = recognise(sample[:50], plant.zone, None, name)
    except InputError:
        return False
    return column.kind not in ("number", "digits") or bool(_TIME.search(name))


def _tag_column(columns: dict[str, list[Any]], moments: list[Any]) -> str | None:
    """One whose name says so, or else one that parts the rows which share a time."""
    columns = {c: values for c, values in columns.items() if values[0] is not None}
    labels = [
        c
        for c, values in columns.items()
        if isinstance(values[0], str | int | UUID)
        and (
            len(set(values)) <= max(1, len(values) // 2)
            or (catalog.TAG_NAME.search(c) and _is_label(c, values))
        )
    ]
    has_value = any(column.casefold() in catalog.VALUE_NAMES for column in columns)
    texts = [column for column in labels if _is_label(column, columns[column])]
    if named := [
        column for column in labels if catalog.TAG_NAME.search(column) and (has_value or column in texts)
    ]:
        return named[0]
    parted = {
        c: len(set(zip(columns[c], moments, strict=True))) for c in labels if c in texts or _GROUP.search(c)
    }
    best = max(parted, key=parted.__getitem__, default=None)
    if best and parted[best] > 1.2 * len(set(moments)):
        return best
    # A table that was filled one tag after another shows a single tag at its start.
    return next(
        (c for c in texts if has_value and not _NOT_A_TAG.search(c) and len(set(columns[c])) == 1), None
    )


def _is_label(name: str, values: list[Any]) -> bool:
    return not _is_numeric(values) or bool(catalog.ROW_NUMBER.search(name))


def _is_code(name: str, values: list[Any]) -> bool:
    """Whole numbers that last, under a name like `recipe`."""
    changes = sum(a != b for a, b in pairwise(values))
    return (
        is_code(name) and all(v is None or isinstance(v, int) for v in values) and changes < len(values) / 10
    )


def _numbers_rows(name: str, values: list[Any]) -> bool:
    return _always_rises(values) and not _is_total(name, values)


def _always_rises(values: list[Any]) -> bool:
    return (
        len(values) > 2
        and all(isinstance(v, int) for v in values)
        and all(a < b for a, b in pairwise(values))
    )


def _is_total(name: str, values: list[Any]) -> bool:
    # A count that goes up by one in each row is the row's number, whatever it is called.
    is_row_number = values[-1] - values[0] == len(values) - 1
    return not is_row_number and bool(counter(name, np.array(values, float)))


def _is_numeric(values: list[Any]) -> bool:
    present = [value for value in values if value is not None]
    numbers = sum(isinstance(v, int | float | Decimal) and not isinstance(v, bool) for v in present)
    written = sum(isinstance(v, str) and bool(re.fullmatch(r"\s*-?\d+\.\d+\s*", v)) for v in present)
    written += sum(censoring.stand_in(v) is not None for v in present)
    return numbers + written > len(present) / 2


def uniquely_named(drafts: list[Draft]) -> list[Draft]:
    """A slash would make one entry look like another's tag, and `sources.` like a source."""
    taken: dict[str, Draft] = {}
    for draft in drafts:
        base = re.sub(
            r"^sources\.", "sources-", printable(draft.keys["name"]).replace("/", "-").replace("\xa0", " ")
        )[:110]
        name = next(
            name for n in range(len(drafts) + 1) if (name := f"{base}-{n + 1}" if n else base) not in taken
        )
        taken[name] = replace(draft, keys={**draft.keys, "name": name})
    return list(taken.values())
