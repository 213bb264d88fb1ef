"""The options that say what the plant was doing. They have the names of the config's keys."""

import math
import re
import tomllib
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spcmon import times
from spcmon.errors import InputError

if TYPE_CHECKING:
    from spcmon.config.entry import Running

_PANEL = "What the plant was doing"
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_BETWEEN = re.compile(rf"({_NUMBER})\s*(<=?)\s*([^<>=]+?)\s*(<=?)\s*({_NUMBER})")
_BEYOND = re.compile(rf"([^<>=]*?)\s*([<>]=?|\babove\b|\bbelow\b)\s*({_NUMBER})")
_STATE = re.compile(r"([^<>=!]+?)\s*(?:==?|\sis\s)\s*([^<>=]+)")
_USAGE = (
    'Write it in quotes, like "speed>10", "10<speed<90", "state=RUN,AUTO", or ">5" for the reading itself.'
)


def _option(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=help, rich_help_panel=_PANEL)


PredictorOption = Annotated[
    list[str] | None, _option("--predictor", "COL", "What it depends on, such as load. May be repeated.")
]
RunningOption = Annotated[
    str | None, _option("--running", "TEST", 'Which readings count, such as "speed>10", "state=RUN" or ">5".')
]
SettleOption = Annotated[
    str | None, _option("--settle", "DURATION", "Leave out so long after a start or changeover, such as 30m.")
]
ModeOption = Annotated[str | None, _option("--mode", "COL", "Judge each product or recipe by itself.")]
CycleOption = Annotated[
    str | None, _option("--cycle", "DURATION", "It repeats with this period, such as 1d.")
]
WearOption = Annotated[str | None, _option("--wear", "COL", "A column that changes with each new tool.")]


def duration(flag: str, given: str | None) -> int | None:
    try:
        return None if given is None else times.parse_duration(given)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def running(given: str | None) -> "Running | None":
    """
    >>> running("feed rate > 10").above, running("state = RUN, AUTO").states, running("{ below = 5 }").below
    (10.0, ['RUN', 'AUTO'], 5.0)
    """
    from pydantic import ValidationError

    from spcmon.config.entry import Running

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
