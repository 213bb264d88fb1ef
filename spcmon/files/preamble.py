"""What the lines above the header state about the readings: their zone, their start and their unit."""

import re
from zoneinfo import ZoneInfo

from spcmon.errors import InputError
from spcmon.files.dates import MISSING, read_dates
from spcmon.files.options import DateOrder
from spcmon.times import HOUR, MINUTE

Rows = list[list[str]]

_OFFSET = re.compile(r"(?:utc|gmt|^) ?([+-]) ?(\d\d?)(?::?(\d\d))?(?![\d.,])", re.IGNORECASE)


def stated(rows: Rows, key: str) -> str:
    """What follows `key`, in its own cell or the next ones, in the first row that has it."""
    pattern = re.compile(rf"[#;\s]*(?:{key})\s*(?:[:=]\s*|$)(.*)", re.IGNORECASE)
    for row in rows:
        if (match := pattern.match(row[0])) and (said := " ".join(filter(None, [match[1], *row[1:]]))):
            return said
    return ""


def zone(rows: Rows) -> ZoneInfo | int | None:
    """The zone, or the offset from UTC."""
    said = stated(rows, r"time ?_?zone|zeitzone|tz|(?:utc|gmt)[ _]?offset")
    if not said:
        return None
    if stated(rows, "dst").casefold() not in ("", "off", "no", "0", "false"):
        said += " with summer time"
    elif re.fullmatch(r"[+-]?\d{1,3}", said) and (abs(int(said)) <= 14 or int(said) % 15 == 0):
        return int(said) * (HOUR if abs(int(said)) <= 14 else MINUTE)  # Yokogawa counts minutes
    elif name := re.search(r"[A-Z][a-z]+(?:/[A-Za-z_-]+)+", said):
        try:
            return ZoneInfo(name[0])
        except (KeyError, ValueError, OSError):
            pass
    elif match := _OFFSET.search(said):
        return int(match[1] + "1") * (int(match[2]) * HOUR + int(match[3] or 0) * MINUTE)
    else:
        (moment,), (zoned,) = read_dates([f"1970-01-01 00:00 {said}"], "ymd")
        if zoned and moment != MISSING:
            return -int(moment)
    raise InputError(
        f"the time zone is stated as {said[:60]!r}, which does not say how far from UTC the times are. "
        "Give --timezone with a name such as America/Chicago or Europe/London."
    )


def start(rows: Rows, order: DateOrder | None) -> tuple[int, bool] | None:
    """When the recording began, and whether that is in UTC already."""
    begun = r"(?:(?:test |log |recording )?start(?:ed)?|begin)[ _]?"
    date, time = stated(rows, f"(?:{begun})?dat(?:e|um)"), stated(rows, f"(?:{begun})?(?:time|zeit)")
    for said in (stated(rows, f"{begun}(?:date)?[ /]?(?:time|zeit|at)?"), f"{date} {time}"):
        orders: list[DateOrder] = [order] if order else ["dmy"] if "." in said[:3] else ["dmy", "mdy"]
        read = (read_dates([said], each) for each in orders)
        found = {(int(moment), bool(zoned)) for (moment,), (zoned,) in read if moment != MISSING}
        if len(found) > 1:
            raise InputError(f"the start {said!r} may have its day or its month first. Give --date-order.")
        if found and ":" in said:
            return found.pop()
    return None
