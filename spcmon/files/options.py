"""What a person can settle about a file, and the limits on its size."""

from dataclasses import dataclass
from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

from spcmon.errors import InputError, suggest

DateOrder = Literal["dmy", "mdy", "ymd"]
Mark = Literal["point", "comma"]

MAX_LINE = 250_000  # characters
MAX_COLUMNS = 5_000
MAX_SERIES = 20_000
MAX_UNPACKED = 1_000_000_000  # bytes
MAX_WORKBOOK = 300_000_000  # bytes, unpacked
MAX_WORKBOOK_TABLES = 50_000_000  # of which shared texts and styles, which are held in memory
MAX_HELD_WORKBOOK = 100_000_000  # bytes of xls or unpacked ods, which are held in memory whole


@dataclass(frozen=True)
class Options:
    """Whatever is left at its default is worked out from the file."""

    time: str | None = None
    values: tuple[str, ...] = ()
    tag: str | tuple[str, ...] | None = None
    timezone: ZoneInfo | None = None
    date_order: DateOrder | None = None
    decimal: Mark | None = None
    encoding: str | None = None
    sheet: str | None = None
    sentinels: tuple[float, ...] = ()
    valid_range: tuple[float, float] | None = None
    unbounded: tuple[str, ...] = ()  # columns or tags that the valid range is not about, such as predictors
    unscreened: tuple[str, ...] = ()  # those of them that have no sentinels either: a speed of 0 is a stop
    labels: tuple[str, ...] = ()  # columns or tags to read as text, besides the values
    labels_if_text: tuple[str, ...] = ()  # likewise, if the file has them and they hold no numbers
    header_row: int | None = None  # counting from 1; 0 if there is none
    numbered: bool = False  # whether a part or shot number may stand in for a missing time


def zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = ["UTC", "Europe/Berlin", *sorted(available_timezones())]
        if spelled := [each for each in known if each.casefold() == name.strip().casefold()]:
            return ZoneInfo(spelled[0])
        raise InputError(f"{name!r} is not a time zone. {suggest(name, known)}") from None
