"""A unit's normal and its upsets, in words."""

from collections.abc import Callable, Sequence

import numpy as np

from spcmon.learning.words import amount, extent
from spcmon.text import plural
from spcmon.units.blame import Blame, Culprit
from spcmon.units.normal import UnitNormal

UnitOf = Callable[[str], str]
_MOST_LISTED = 5


def describe(normal: UnitNormal) -> str:
    """For instance "Learned how 8 tags follow each other, from 7 days (10,080 readings)." """
    text = f"Learned how {plural(normal.places.size, 'tag')} follow each other"
    text += f", from {extent(normal.start, normal.end, normal.readings)}."
    unseen = np.isnan(normal.centre)
    for which, words in (
        (np.flatnonzero(~normal.vary & ~unseen), "Constant, so that any change is an upset"),
        (
            normal.places[normal.relations.loose],
            "Too slow for so short a history, and watched for abrupt moves",
        ),
        (np.flatnonzero(unseen), "Not watched, for want of readings"),
    ):
        text += f" {words}: {listed([normal.tags[tag] for tag in which])}." if which.size else ""
    if normal.restless > 0.5:
        text += " Many tags wander in so short a history, so slow changes count only when they are large."
    return text


def explain(blame: Blame, when: str, unit_of: UnitOf) -> str:
    *others, last = (_clause(culprit, unit_of(culprit.tag)) for culprit in blame.culprits)
    text = f"Since about {when} {', '.join(others)}{', and ' if others else ''}{last}."
    if blame.rival:
        return f"{text} It could as well be {blame.rival} that is off, since no third tag tells them apart."
    if blame.is_whole and not others and blame.culprits[0].how not in ("constant", "shape"):
        return f"{text} It alone disagrees with the rest, so check its sensor first."
    return text if blame.is_whole else f"{text} Other tags are off too."


def listed(tags: Sequence[str]) -> str:
    """
    >>> listed(["a", "b", "c"]), listed(list("abcdefg"))
    ('a, b and c', 'a, b, c, d, e and 2 more')
    """
    more = len(tags) - _MOST_LISTED
    *others, last = [*tags[:_MOST_LISTED], f"{more:,} more"] if more > 0 else tags
    return f"{', '.join(others)} and {last}" if others else last


def _clause(culprit: Culprit, unit: str) -> str:
    tag, size, up = culprit.tag, amount(abs(culprit.size), unit), culprit.size > 0
    return {
        "offset": f"{tag} is {size} {'higher' if up else 'lower'} than the other tags predict",
        "step": f"{tag} has {'risen' if up else 'fallen'} by {size}",
        "moves": f"{tag} is {size} {'higher' if up else 'lower'} than the other tags and its own past predict",
        "noise": f"{tag} strays {amount(culprit.size, '')} times as far as usual from what the other tags predict",
        "constant": f"{tag} has left the value of {f'{culprit.size:g} {unit}'.rstrip()} that it always had",
        "shape": f"the errors of {tag}, from what the other tags predict, have a density of another shape",
    }[culprit.how]
