"""Moments as a clock on the plant's wall shows them. Only what people read goes through here; records stay UTC."""

import re
from collections.abc import Iterable
from datetime import datetime
from zoneinfo import ZoneInfo

from spcmon import times

UTC = ZoneInfo("UTC")
# As `times.in_words` writes them, after the words with which spcmon's own sentences lead up to a time.
_IN_A_SENTENCE = r"\b(?P<word>(?i:since|about|at|from|to|until) )(?P<time>\d{4}-\d\d-\d\d \d\d:\d\d) UTC\b"


def local(moment: int | datetime, zone: ZoneInfo) -> datetime:
    value = moment if isinstance(moment, datetime) else times.to_datetime(moment)
    try:
        return value.astimezone(zone)
    except OverflowError:  # within hours of the year 1 or 10000
        return value


def abbreviation(wall: datetime) -> str:
    """Such as CEST. Many zones have none, and go by their offset, such as UTC+03."""
    name = wall.tzname() or ""
    return name if name.isalpha() else f"UTC{name}"


def is_repeated(wall: datetime) -> bool:
    """Whether the clock shows this time twice, as it is turned back."""
    return wall.replace(fold=0).utcoffset() != wall.replace(fold=1).utcoffset()


def in_words(moment: int, zone: ZoneInfo) -> str:
    """To the minute, for a sentence.

    >>> in_words(times.parse_moment("2026-04-02T09:14"), ZoneInfo("Europe/Berlin"))
    '2026-04-02 11:14 CEST'
    """
    wall = local(moment, zone)
    return times.as_number(moment) or f"{wall:%Y-%m-%d %H:%M} {abbreviation(wall)}"


def reworded(sentence: str, zone: ZoneInfo, names: Iterable[str] = ()) -> str:
    """One of spcmon's own sentences, with its times in the zone. `names` are the plant's, and stay as they are.

    >>> reworded("Since 2026-01-02 23:30 UTC lot 2026-01-01 06:00 UTC is high.", ZoneInfo("Asia/Dubai"))
    'Since 2026-01-03 03:30 UTC+04 lot 2026-01-01 06:00 UTC is high.'
    """

    def converted(match: re.Match[str]) -> str:
        try:
            moment = times.from_datetime(datetime.fromisoformat(match["time"] or ""))
        except ValueError:
            return match[0]
        return match["word"] + in_words(moment, zone)

    if zone.key == "UTC":
        return sentence
    # A tag or a mode is named without the entry that it belongs to.
    kept = [part for name in names for part in (name, *name.split("/")) if " UTC" in part]
    kept = [rf"(?:\w+ )?{re.escape(name)}" for name in kept]
    return re.sub("|".join([*kept, _IN_A_SENTENCE]), converted, sentence)
