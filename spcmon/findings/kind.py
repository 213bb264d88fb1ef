"""What the rest of spcmon needs to know about a kind of finding."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Kind:
    name: str  # as stored and as the API gives it, in at most 20 characters
    label: str  # in a table of findings
    alert: str  # the kind of alert that it opens
    headline: str  # of that alert
    effect: str  # a format for the finding's effect
