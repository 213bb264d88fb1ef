"""The options of `analyze` and `chart` as people type them, on the command line or into a page."""

import math
import re
import tomllib
from typing import Any

from pydantic import ValidationError

from spcmon import times
from spcmon.charts.limits import Exclusion
from spcmon.config.entry import Running
from spcmon.errors import InputError

_MOST_EXCLUDED = 10_000  # in one range
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_BETWEEN = re.compile(rf"({_NUMBER})\s*(<=?)\s*([^<>=]+?)\s*(<=?)\s*({_NUMBER})")
_BEYOND = re.compile(rf"([^<>=]*?)\s*([<>]=?|\babove\b|\bbelow\b)\s*({_NUMBER})")
_STATE = re.compile(r"([^<>=!]+?)\s*(?:==?|\sis\s)\s*([^<>=]+)")
_USAGE = (
    'Write it in quotes, like "speed>10", "10<speed<90", "state=RUN,AUTO", or ">5" for the reading itself.'
)


def duration(flag: str, given: str | None) -> int | None:
    try:
        return None if given is None else times.parse_duration(given)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def running(given: str | None) -> Running | None:
    """
    >>> running("feed rate > 10").above, running("state = RUN, AUTO").states, running("{ below = 5 }").below
    (10.0, ['RUN', 'AUTO'], 5.0)
    """
    if given is None:
        return None
    try:
        return Running.model_validate(_keys(given.strip().replace("≥", ">=").replace("≤", "<=")))
    except (ValidationError, tomllib.TOMLDecodeError):
        raise InputError(f"--running {given!r} does not say when the machine runs. {_USAGE}") from None


def _keys(text: str) -> Any:
    if table := re.fullmatch(r"(?:running\s*=\s*)?(\{.*\})", text):
        return tomllib.loads(f"running = {table[1]}")["running"]
    if found := _BETWEEN.fullmatch(text):
        low, first, column, second, high = found.groups()
        return {"column": column} | _limit(first.replace("<", ">"), low) | _limit(second, high)
    if found := _BEYOND.fullmatch(text):
        return {"column": found[1] or None} | _limit(found[2], found[3])
    if found := _STATE.fullmatch(text):
        states = (state.strip().strip("\"'") for state in re.split(r"[,|]", found[2]))
        return {"column": found[1], "is": list(filter(None, states))}
    return {}


def _limit(sign: str, number: str) -> dict[str, float]:
    key, outwards = ("above", -math.inf) if sign[0] in ">a" else ("below", math.inf)
    return {key: math.nextafter(float(number), outwards) if sign.endswith("=") else float(number)}


def by_mode(flag: str, given: str | None, mode: str | None) -> float | dict[str, float] | None:
    """A spec limit: one number, or one for each mode, as in can=328,pint=495."""
    if given is None:
        return None
    usage = f"{flag} takes one number, or with --mode one for each mode, like can=328,pint=495."
    try:
        if "=" not in given:
            return float(given)
        pairs = [part.rpartition("=") for part in given.split(",")]
        limits = {name.strip(): float(number) for name, _, number in pairs}
    except ValueError:
        raise InputError(usage) from None
    if not mode or "" in limits or len(limits) < len(pairs):
        raise InputError(usage)
    return limits


def size_of(given: str | None) -> float | str | None:
    """A number, or else the name of a column."""
    try:
        return None if given is None else float(given)
    except ValueError:
        return given


def subgroup_of(given: str | None) -> int | str | None:
    """A number of readings, or else the name of a column."""
    return int(given) if given and re.fullmatch(r"-?[0-9]{1,18}", given) else given


def rules(given: str) -> tuple[int, ...]:
    return tuple(_numbers(given, "--rules takes Nelson's rules by number, such as 1,2 or 1-8"))


def exclusions(given: str) -> list[Exclusion]:
    points, _, cause = given.partition("=")
    usage = '--exclude takes points and their cause, such as "6,20-22=new inspector"'
    if not cause.strip():
        raise InputError(f"{usage}, not {given!r}.")
    return [Exclusion(point - 1, cause.strip()) for point in _numbers(points, usage)]


def _numbers(given: str, usage: str) -> list[int]:
    numbers: list[int] = []
    for part in given.split(","):
        found = re.fullmatch(r"\s*([0-9]{1,12})\s*(?:-\s*([0-9]{1,12})\s*)?", part)
        span = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
        if not 0 < len(span) <= _MOST_EXCLUDED:
            raise InputError(f"{usage}, not {given!r}.")
        numbers += span
    return numbers
