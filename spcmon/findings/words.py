"""How findings and alerts are put to people. A store may hold kinds that this version does not know."""

from spcmon.findings import KINDS


def label(finding: str) -> str:
    return KINDS[finding].label if finding in KINDS else _plainly(finding)


def effect(size: float, finding: str) -> str:
    return KINDS[finding].effect.format(size) if finding in KINDS else f"{size:.3g}"


def aspect(finding: str) -> str:
    """What it is a change of, for the middle of a sentence."""
    return in_sentence(label(KINDS[finding].aspect if finding in KINDS else finding))


def headline(alert: str) -> str:
    """Of a kind of drift alert. If several kinds of finding open it, the first of them names it."""
    return next((kind.headline for kind in KINDS.values() if kind.alert == alert), _plainly(alert))


def in_sentence(words: str) -> str:
    """A label or headline without its capital, unless it starts with an abbreviation such as EWMA."""
    return words if words[1:2].isupper() else words[:1].lower() + words[1:]


def shows_in_densities(finding: str) -> bool:
    """Rather than in the readings themselves."""
    return finding in KINDS and KINDS[finding].alert == "shape"


def _plainly(name: str) -> str:
    return name.replace("_", " ").capitalize()
