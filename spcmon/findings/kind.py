"""The protocol of a kind of finding: what it is given, what it answers, and how it is put to people."""

from collections.abc import Callable
from dataclasses import dataclass

from spcmon.config.rules import Rules
from spcmon.detection.budget import Budget
from spcmon.detection.compare import Comparison
from spcmon.detection.explain import Explanation
from spcmon.detection.finding import Finding
from spcmon.detection.stretch import Stretch
from spcmon.learning.normal import Normal
from spcmon.learning.standing import Standing

# Turns a reading's position into words for its time.
Label = Callable[[int], str]


@dataclass(frozen=True, eq=False)
class Window:
    """What a check has to go on. Positions count through onset and sunset, laid end to end."""

    onset: Stretch
    sunset: Stretch
    adjacent: bool
    pinned: bool  # the onset is a baseline
    rules: Rules
    comparison: Comparison | None  # None if the readings hardly vary, or it could make no difference
    standing: Standing | None  # against what was learned; None until something has been

    @property
    def normal(self) -> Normal | None:
        return self.standing.normal if self.standing else None


@dataclass(frozen=True, eq=False)
class Stream:
    """Readings that have come since the last check or event. Positions count from the first new one."""

    earlier: Stretch  # a window of those before
    new: Stretch
    rules: Rules
    budget: Budget
    normal: Normal | None
    label: Label


@dataclass(frozen=True)
class Event:
    """A finding between two checks. It uses no reading after position `at`."""

    at: int
    since: int  # negative if the change began among the earlier readings
    text: str
    measures: dict[str, float]  # for the audit trail


@dataclass(frozen=True)
class Test:
    """How a kind is judged at each check."""

    judge: Callable[[Window], Finding | None]  # None where it has nothing to say
    explain: Callable[[Window, Label], Explanation]
    # Signed, in sds of the shift that would move the readings' density as far. The largest names the alert.
    size: Callable[[Finding], float]


@dataclass(frozen=True)
class Kind:
    name: str  # as stored and as the API gives it, in at most 20 characters
    label: str  # in a table of findings
    alert: str  # the kind of alert that it opens
    headline: str  # of that alert
    effect: str  # a format for the finding's effect
    aspect: (
        str  # what it is a change of. Findings of one aspect make one alert, which ends when all are back.
    )
    test: Test | None = None
    scan: Callable[[Stream], Event | None] | None = (
        None  # gives the first event, if it looks at every reading
    )
    first_method: int = 1  # snapshots of earlier methods are reproduced without it
