"""The charts and the rules by name. The config reads these too, and must not wait for numpy."""

from collections.abc import Sequence

from spcmon.errors import InputError

TITLES = {
    "individuals": "Individuals",
    "xbar-r": "Xbar-R",
    "xbar-s": "Xbar-S",
    "p": "p",
    "np": "np",
    "c": "c",
    "u": "u",
    "ewma": "EWMA",
    "cusum": "CUSUM",
}
SUBGROUPED = ("xbar-r", "xbar-s")
OF_DEFECTIVES = ("p", "np")
ATTRIBUTES = (*OF_DEFECTIVES, "c", "u")
SIZED = (*OF_DEFECTIVES, "u")
# Each point of these carries the ones before it, so run rules do not apply.
TIME_WEIGHTED = ("ewma", "cusum")

RULES = {
    1: "a point beyond the control limits",
    2: "nine points in a row on one side of the centre line",
    3: "six points in a row, all rising or all falling",
    4: "fourteen points in a row, going up and down in turn",
    5: "two of three points more than 2 sigma out on one side",
    6: "four of five points more than 1 sigma out on one side",
    7: "fifteen points in a row within 1 sigma of the centre line",
    8: "eight points in a row on both sides, none within 1 sigma",
}
# How many points each rule looks at.
SPANS = {1: 1, 2: 9, 3: 6, 4: 14, 5: 3, 6: 5, 7: 15, 8: 8}


def check_rules(chart: str, rules: Sequence[int]) -> None:
    if not rules or not set(rules) <= RULES.keys():
        raise InputError("Nelson's rules are numbered 1 to 8. Name one or more of those.")
    if chart in TIME_WEIGHTED and set(rules) != {1}:
        raise InputError(
            f"Run rules do not hold on the {TITLES[chart]} chart, whose points depend on each other. "
            "Use rule 1 alone, or an individuals or Xbar chart."
        )
