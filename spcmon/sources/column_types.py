"""What the drivers' descriptions of a column say, where that bears on how it must be read."""

from datetime import date, datetime
from decimal import Decimal
from typing import Any

from spcmon.sources.queries import TimeType

# The protocols' own numbers for types.
MYSQL_FLOAT, MYSQL_DOUBLE, MYSQL_TIMESTAMP, MYSQL_DATETIME = 4, 5, 7, 12
PG_TIMESTAMPS = {1114, 1184}
# These read the same in binary as in text, which `real` does not.
PG_PLAIN = {16, 20, 21, 23, 25, 701, 1042, 1043, 1700, *PG_TIMESTAMPS}
_ORACLE_ZONED = {"DB_TYPE_TIMESTAMP_TZ", "DB_TYPE_TIMESTAMP_LTZ"}

_MYSQL: dict[TimeType, set[Any]] = {
    "time": {MYSQL_TIMESTAMP, MYSQL_DATETIME, 10},
    "number": {3, MYSQL_DOUBLE, 8, 246},
    "text": {252, 253, 254},
}
_TIME_TYPES: dict[str, dict[TimeType, set[Any]]] = {
    "postgresql": {"time": {1082, *PG_TIMESTAMPS}, "number": {20, 23, 701, 1700}, "text": {25, 1042, 1043}},
    "mysql": _MYSQL,
    "mariadb": _MYSQL,
    "mssql": {"time": {date, datetime}, "number": {int, float, Decimal}},
    "oracle": {"time": {"DB_TYPE_DATE", "DB_TYPE_TIMESTAMP", *_ORACLE_ZONED}, "number": {"DB_TYPE_NUMBER"}},
}
_MYSQL_NUMBERS = {1, 2, 3, MYSQL_DOUBLE, 8, 9, 246}
_NUMBERS = {"postgresql": {20, 21, 23, 701, 1700}, "mysql": _MYSQL_NUMBERS, "mariadb": _MYSQL_NUMBERS}


def time_type(dialect: str, described: Any) -> TimeType | None:
    """None if the driver does not tell, as SQLite's does not."""
    code = getattr(described, "name", described)
    return next((kind for kind, codes in _TIME_TYPES.get(dialect, {}).items() if code in codes), None)


def is_summable(dialect: str, described: Any) -> bool:
    """Whether the database computes with the very numbers that a read gives. It does not with 4-byte floats."""
    return dialect == "sqlite" or described in _NUMBERS.get(dialect, ())


def loses_its_zone(described: Any) -> bool:
    """python-oracledb hands such times over as bare clock times."""
    return getattr(described, "name", None) in _ORACLE_ZONED
