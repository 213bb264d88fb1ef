"""What the names of columns and states suggest. A name never makes a hint: it breaks ties, and rules some out."""

import re

_WORD = re.compile(r"[A-Z]?[a-zäöü]+|[A-Z]+(?![a-z])")


class Words:
    """Matches a name that holds one of these words. A star stands for any ending.

    >>> motion = Words("run rpm speed*")
    >>> [motion.match(name) for name in ("Line1.MotorRPM", "is_run", "speeds", "runout")]
    [True, True, True, False]
    """

    def __init__(self, words: str) -> None:
        self._pattern = re.compile("|".join(words.replace("*", ".*").split()))

    def match(self, name: str) -> bool:
        return any(self._pattern.fullmatch(word.casefold()) for word in _WORD.findall(name))


MOTION = Words(
    "speed* spd rpm velocity drehzahl geschw* run running motor drive conveyor belt spindle on active enabled "
    "producing operating betrieb* state status zustand stop stopped"
)
PRODUCT = Words(
    "product produkt recipe rezept* grade mode sku article artikel material format program* variant cavity nozzle lane"
)
TOOL = Words("tool* werkzeug* filter die insert blade electrode cartridge")
# What counts things off, and measures nothing.
SERIAL = Words(
    "id no nr num number serial seq sequence row rowid record rec index idx batch lot order job charge"
)
TOTAL = Words(
    "total* tot count* cnt cum cumul* accum* meter odometer kwh mwh wh energy hours runtime z[aä]e?hler*"
)
# A judgement of the readings, which would hide the very faults that it marks.
VERDICT = Words(
    "alarm* alert* fault* anomal* changepoint attack att error* err result verdict pass* fail* ok nok ng "
    "reject* scrap defect* quality label good bad"
)
# What a process follows, and is not itself explained by.
CAUSE = Words(
    "ambient outdoor outside weather humidity irradiance sun wind throughput load demand setpoint sp speed* rpm feed"
)

RUNNING_STATES = Words("run running on auto* produc* execute active operating true yes betrieb läuft")
STOPPED_STATES = Words("stop* off idle down standby halt* paused? not no false aus stillstand")


def is_context(name: str) -> bool:
    return any(words.match(name) for words in (MOTION, PRODUCT, TOOL, CAUSE))


def is_code(name: str) -> bool:
    """Whether it names a product, a tool or a state, and not something measured about one.

    >>> is_code("tool_no"), is_code("MachineState"), is_code("tool_temp")
    (True, True, False)
    """
    words = [word for word in _WORD.findall(name) if not (SERIAL.match(word) or word.casefold() == "code")]
    return bool(words) and any(kind.match(words[-1]) for kind in (PRODUCT, TOOL, Words("state zustand")))


def are_siblings(one: str, other: str) -> bool:
    """Whether they differ only in their numbers, as two sensors of one kind do.

    >>> are_siblings("TI-101", "TI-102"), are_siblings("TI-101", "FI-101")
    (True, False)
    """
    first, second = (re.sub(r"[\d\W_]", "", name).casefold() for name in (one, other))
    return bool(first) and first == second
