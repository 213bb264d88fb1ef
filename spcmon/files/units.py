"""Units that differ only in their metric prefixes, such as mg/l and µg/l."""

import re
from functools import lru_cache

_POWERS = {"G": 9, "M": 6, "k": 3, "h": 2, "": 0, "d": -1, "c": -2, "m": -3, "n": -9, "p": -12}
_POWERS |= dict.fromkeys("uµμ", -6)
_TERM = re.compile(rf"([{''.join(_POWERS)}]?)(g|[lL]|m|s|Pa|bar|V|A|Wh?|Hz|Nm?|J|S|Ohm|Ω|mol)( .+)?")


@lru_cache(maxsize=1024)
def factor(unit: str, target: str) -> float | None:
    """What turns a number in `unit` into one in `target`, or None if that takes more than prefixes."""
    if unit.isupper() or target.isupper():  # laboratories write MG/L, and mean no megagrams
        unit, target = (each.lower() if re.match("[MUN]G/", each) else each for each in (unit, target))
    (power, bases), (target_power, target_bases) = _parts(unit), _parts(target)
    return 10.0 ** (power - target_power) if bases == target_bases else None


def _parts(unit: str) -> tuple[int, list[str]]:
    power, bases = 0, []
    for position, term in enumerate(map(str.strip, unit.split("/"))):
        if match := _TERM.fullmatch(term):
            power += _POWERS[match[1]] * (-1 if position else 1)
            term = match[2].replace("L", "l") + (match[3] or "")
        bases.append(re.sub(r"(?i)^(º|° |deg ?)", "°", term))
    return power, bases
