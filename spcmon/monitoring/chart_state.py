"""What a monitor remembers of its classical chart and its specs. It is stored as JSON, as the state is."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from spcmon.charts.judge import Carry
from spcmon.charts.limits import Limits
from spcmon.monitoring.readings import Mark, Span

_LONGEST_WAIT = 10  # times the shortest


@dataclass(frozen=True)
class Signals:
    """An episode of them, which is one alert."""

    opened: int
    quiet: int = 0  # points since the last
    lull: int = 0  # the longest such run that ended in another

    def after(self, *, signals: bool) -> "Signals":
        return (
            replace(self, quiet=0, lull=max(self.lull, self.quiet))
            if signals
            else replace(self, quiet=self.quiet + 1)
        )

    def is_over(self, shortest: int) -> bool:
        """Signals that come and go must stay away the longer."""
        return self.quiet >= min(shortest + 2 * self.lull, _LONGEST_WAIT * shortest)


class Point(NamedTuple):
    """A reading, a count or a subgroup. `range` and `sd` are None where there are not two readings."""

    time: int  # of its last reading
    value: float
    size: float
    range: float | None
    sd: float | None


@dataclass(frozen=True)
class Forecast:
    """An autoregression about `mean`: `whitener` is 1, -a_1, ... -a_p."""

    mean: float
    whitener: tuple[float, ...]
    last: tuple[float, ...] = ()  # the readings before the next, less the mean


@dataclass(frozen=True)
class Pending:
    """The readings of a subgroup that is not complete."""

    values: tuple[float, ...]
    label: float | None
    time: int


@dataclass(frozen=True)
class Charting:
    mark: Mark | None = None  # readings up to here have been charted
    settings: tuple[str, str] = ("", "")  # hashes of what its points are, and of how limits follow from them
    limits: Limits | None = None
    basis: str = ""  # where they come from, in words
    forecast: Forecast | None = None
    points: tuple[Point, ...] = ()  # the first, if its limits come from those
    is_gathering: bool = False  # more of them
    pending: Pending | None = None
    carry: Carry = field(default_factory=Carry)
    alert: Signals | None = None
    trouble: str = ""  # why there are no limits


@dataclass(frozen=True)
class SpecWatch:
    mark: Mark | None = None
    spec: tuple[float | None, float | None] = (None, None)
    alert: Signals | None = None
    covered: tuple[Span, ...] = ()  # a reading out of spec that turns up late in these raises nothing new
