"""`spcmon init URL`: look through a database and propose monitors for the tables that hold readings."""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from spcmon.config.draft import Draft, render
from spcmon.config.file import anchored, parse
from spcmon.database import Refused
from spcmon.errors import InputError
from spcmon.sources import catalog
from spcmon.sources.plant import Plant
from spcmon.sources.timestamps import recognise
from spcmon.text import printable

_SAMPLE = 2000
_MOST_TABLES = 200
_TIME = re.compile(r"time|date|stamp|zeit|epoch|^ts$|^t$|_ts$|^ts_|_at$", re.IGNORECASE)
_TAG = re.compile(r"tag|sensor|signal|point|metric|channel|variable|varname|^name$", re.IGNORECASE)
_QUALITY = re.compile(r"quality|integrity|^status$|^validity$", re.IGNORECASE)
_NOT_A_READING = re.compile(r"(?i:^id$|_id$|index$|_ndx$|^seq$|^record$|^millitm$|^tagid$)|[a-z]I[Dd]$")
_OPC_GOOD = [192, 193, 194, 195]


def draft_config(url: str, tables: Sequence[str], timezone: str) -> tuple[str, list[str]]:
    """The text of a config, and remarks for the person who asked."""
    url = anchored(url if "://" in url else f"sqlite:///{url}", Path.cwd())
    source = parse({"sources": {"plant": {"url": url, "timezone": timezone}}}, Path.cwd()).sources["plant"]
    drafts: list[Draft] = []
    remarks = []
    with closing(Plant(source, "URL")) as plant:
        names = tables or [name for name in catalog.table_names(plant) if not name.startswith("spc_")]
        if len(names) > _MOST_TABLES:
            raise InputError(f"The database has {len(names):,} tables. Name those to monitor with --table.")
        for name in names:
            try:
                drafts += _survey(plant, name)
            except (Refused, _NoReadings) as reason:
                remarks.append(f"Passed over {name}: {reason}")
        if plant.database.url.password and "${" not in url:
            remarks.append(
                "The config holds the password. Better to write ${PLANT_PASSWORD} there and set that variable."
            )
    if not drafts:
        lines = [
            *remarks,
            "Found no table with times and numbers. Name one with --table SCHEMA.NAME, or use a `query`.",
        ]
        raise InputError("\n".join(lines))
    return render(url, timezone, _uniquely_named(drafts)), remarks


class _NoReadings(Exception):
    pass


def _survey(plant: Plant, name: str) -> Iterator[Draft]:
    table = catalog.find_table(plant, name, "--table")
    described, rows = plant.describe(sa.select(sa.text("*")).select_from(table).limit(_SAMPLE))
    if not rows:
        raise _NoReadings("it is empty.")
    columns = {column: [row[i] for row in rows] for i, (column, _) in enumerate(described)}
    time = _time_column(plant, columns)
    quality = [column for column in columns if _QUALITY.search(column)]
    rest = {
        c: values
        for c, values in columns.items()
        if c != time and c not in quality and not _is_time(plant, c, values)
    }
    each = _tag_column(rest, columns[time])
    numeric = [
        c for c, values in rest.items() if c != each and _is_numeric(values) and not _NOT_A_READING.search(c)
    ]
    if each:
        numeric = [column for column in numeric if column.casefold() in catalog.VALUE_NAMES] or numeric
    if not numeric:
        raise _NoReadings("it has no column of numbers.")
    opc = next((column for column in quality if 192 in columns[column]), None)
    extras = ({"each": each} if each else {}) | ({"quality": opc, "good_quality": _OPC_GOOD} if opc else {})
    hints = [
        f"To leave out bad readings, set quality = {c!r} and list its good codes in good_quality."
        for c in quality
    ]
    for value in numeric:
        title = name if each and len(numeric) == 1 else f"{name}.{value}"
        yield Draft(
            {"name": title, "table": name, "time": time, "value": value} | extras, [] if opc else hints[:1]
        )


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
    labels = [
        c
        for c, v in columns.items()
        if (isinstance(v[0], str | int) and len(set(v)) <= max(1, len(v) // 2))
        or (_TAG.search(c) and isinstance(v[0], str))
    ]
    has_value = any(column.casefold() in catalog.VALUE_NAMES for column in columns)
    texts = [
        column
        for column in labels
        if isinstance(columns[column][0], str) and not _is_numeric(columns[column])
    ]
    if named := [column for column in labels if _TAG.search(column) and (has_value or column in texts)]:
        return named[0]
    parted = {
        c: len(set(zip(columns[c], moments, strict=True)))
        for c in labels
        if c in texts or _NOT_A_READING.search(c)
    }
    best = max(parted, key=parted.__getitem__, default=None)
    if best and parted[best] > 1.2 * len(set(moments)):
        return best
    return texts[0] if has_value and texts else None


def _is_numeric(values: list[Any]) -> bool:
    present = [value for value in values if value is not None]
    numbers = sum(isinstance(v, int | float | Decimal) and not isinstance(v, bool) for v in present)
    written = sum(isinstance(v, str) and bool(re.fullmatch(r"\s*-?\d+\.\d+\s*", v)) for v in present)
    return numbers + written > len(present) / 2


def _uniquely_named(drafts: list[Draft]) -> list[Draft]:
    """A slash would make one entry look like another's tag, and `sources.` like a source."""
    taken: dict[str, Draft] = {}
    for draft in drafts:
        base = re.sub(
            r"^sources\.", "sources-", printable(draft.keys["name"]).replace("/", "-").replace("\xa0", " ")
        )[:110]
        name = next(
            name for n in range(len(drafts) + 1) if (name := f"{base}-{n + 1}" if n else base) not in taken
        )
        taken[name] = Draft({**draft.keys, "name": name}, draft.comments)
    return list(taken.values())
