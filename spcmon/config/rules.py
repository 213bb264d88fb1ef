"""The keys that say how a monitor judges. docs/configuration.md explains them."""

from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from spcmon import times
from spcmon.charts.kinds import ATTRIBUTES, OF_DEFECTIVES
from spcmon.config.charting import CHARTS, RESIDUALS, ChartLimits, check_chart
from spcmon.config.fields import ByMode, Count, Duration, Name, Section, Undoable, for_mode
from spcmon.detection.sizes import MAX_WINDOW, MIN_SIDE
from spcmon.errors import InputError

MAX_HISTORY = 500_000
MAX_MEMBERS = 300  # tags of a unit
_HISTORY_READINGS = 50_000  # five weeks of minutes
_CYCLES = 5  # the fewest that a history is to hold

_NO_LIMITS = ChartLimits()

Bound = Annotated[float, Field(allow_inf_nan=True)]
Unit = Annotated[str, Field(max_length=40)]


class Spec(NamedTuple):
    lsl: float | None = None
    usl: float | None = None
    target: float | None = None


class Rules(Section):
    """How a monitor judges its readings: all that a check needs, and nothing about where they are."""

    window: Annotated[Count, Field(ge=2 * MIN_SIDE, le=MAX_WINDOW)] = 600
    onset: Annotated[Count, Field(ge=MIN_SIDE)] = Field(default_factory=lambda keys: keys["window"] // 2)
    sunset: Annotated[Count, Field(ge=MIN_SIDE)] = Field(
        default_factory=lambda keys: min(keys["window"] - keys["onset"], (keys["window"] + 1) // 2)
    )
    step: Count = Field(default_factory=lambda keys: keys["window"] // 10)
    false_alarm_every: str | Count = "1y"
    min_effect: Annotated[float, Field(ge=0)] = 0.25
    trend: Literal["alarm", "allow"] = "alarm"
    shape_test: Literal["weighted", "paper"] = "weighted"
    learn: Annotated[bool, Field(strict=True)] | str = True
    jumps: bool = True
    adapt: bool = False
    max_gap: Duration | None = None
    stuck_after: Annotated[Count, Field(ge=2)] | None = None
    unit: Unit | dict[str, Unit] = ""
    values: Annotated[list[Name], Field(min_length=1, max_length=MAX_MEMBERS)] | None = None
    lsl: ByMode | None = None
    usl: ByMode | None = None
    target: ByMode | None = None
    signal: Annotated[Literal["counter", "angle", "count", "proportion"] | None, Undoable] = None
    cycle: Annotated[Duration | None, Undoable] = None
    size: Annotated[Name | Annotated[float, Field(ge=1e-9, le=1e15)] | None, Undoable] = None
    bounds: tuple[Bound, Bound] | None = None
    chart: Annotated[str | None, Undoable] = None
    subgroup: Annotated[Annotated[Count, Field(ge=2, le=1000)] | Name | None, Undoable] = None
    run_rules: list[Count] | None = Field(default=None, alias="rules")
    limits: Annotated[ChartLimits | None, Undoable] = None
    spec_alerts: bool = False

    @model_validator(mode="before")
    @classmethod
    def _chart_implies_signal(cls, keys: Any) -> Any:
        if not keys.get("signal") and isinstance(chart := keys.get("chart"), str) and chart in ATTRIBUTES:
            return {**keys, "signal": "proportion" if chart in OF_DEFECTIVES else "count"}
        return keys

    @field_validator("chart")
    @classmethod
    def _known_chart(cls, chart: str | None) -> str | None:
        if chart is not None and chart not in CHARTS:
            raise ValueError(f"there is no {chart!r} chart. Choose from {', '.join(CHARTS)}.")
        return chart

    @property
    def chart_limits(self) -> ChartLimits:
        return self.limits or _NO_LIMITS

    @model_validator(mode="before")
    @classmethod
    def _onset_fits_beside_sunset(cls, keys: Any) -> Any:
        window, sunset = keys.get("window", 600), keys.get("sunset")
        if "onset" not in keys and isinstance(window, int) and isinstance(sunset, int):
            return {**keys, "onset": max(MIN_SIDE, min(window // 2, window - sunset))}
        return keys

    @field_validator("false_alarm_every", mode="before")
    @classmethod
    def _budget(cls, value: Any) -> Any:
        if isinstance(value, str):
            times.parse_duration(value)
        elif isinstance(value, bool) or not isinstance(value, int) or value < 1:
            raise ValueError('give a duration like "1y", or a whole number of readings.')
        return value

    @field_validator("learn", mode="before")
    @classmethod
    def _reach(cls, value: Any) -> Any:
        if value in ("true", "false"):  # as a ${VAR} gives them
            return value == "true"
        try:
            return value if isinstance(value, bool) else times.parse_duration(value) and value
        except (InputError, TypeError):
            raise ValueError('write true, false, or how far back to learn, like "90d".') from None

    @property
    def history_duration(self) -> int | None:
        """How far back the monitor learns, once it has `least_history` readings."""
        if isinstance(self.learn, str):
            return times.parse_duration(self.learn)
        return self.cycle and _CYCLES * self.cycle

    @property
    def least_history(self) -> int:
        usual = min(max(_HISTORY_READINGS, 10 * self.window), MAX_HISTORY)
        return self.window if isinstance(self.learn, str) else usual

    @property
    def history_readings(self) -> int:
        """The most that the monitor learns from."""
        return MAX_HISTORY if self.history_duration else self.least_history

    @property
    def reading_unit(self) -> str:
        unit = self.unit_of("")
        return f"{unit} per hour".lstrip() if self.signal == "counter" else unit

    def unit_of(self, tag: str) -> str:
        return self.unit.get(tag, "") if isinstance(self.unit, dict) else self.unit

    def spec(self, mode: str | None) -> Spec:
        values = (self.lsl, self.usl, self.target)
        return Spec(*(for_mode(value, mode) for value in values))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.onset + self.sunset > self.window or self.sunset < MIN_SIDE:
            raise ValueError(
                f"onset and sunset need at least {MIN_SIDE} readings each and must fit in the window of "
                f"{self.window} together. Shorten onset or sunset, or lengthen window."
            )
        tables = (value for value in (self.lsl, self.usl, self.target) if isinstance(value, dict))
        for mode in [None, *(mode for table in tables for mode in table)]:
            lsl, usl, target = self.spec(mode)
            if target is not None and not (target if lsl is None else lsl) <= target <= (
                target if usl is None else usl
            ):
                raise ValueError(f"target must lie between lsl and usl{f' for {mode!r}' if mode else ''}.")
            if lsl is not None and usl is not None and lsl >= usl:
                raise ValueError(f"lsl must be below usl{f' for {mode!r}' if mode else ''}. Swap them.")
        return self

    @model_validator(mode="after")
    def _counts_and_chart_fit(self) -> Self:
        is_counted = self.signal in ("count", "proportion")
        wanted = "proportion" if self.chart in OF_DEFECTIVES else "count"
        faults = {
            'signal = "proportion" needs size: the column of sample sizes, or one size for all.': (
                self.signal == "proportion" and self.size is None and not self.chart
            ),
            'size is for counts. Add signal = "proportion" for defective units, or "count" for defects.': (
                self.size is not None and not is_counted
            ),
            f'this chart is of signal = "{wanted}". Remove signal, or choose another chart.': (
                self.chart in ATTRIBUTES and self.signal != wanted
            ),
            'a c chart needs samples of one size. Choose chart = "u".': self.chart == "c"
            and isinstance(self.size, str),
            f'a chart of angles would leap at 360. Choose chart = "{RESIDUALS}".': (
                self.signal == "angle" and self.chart not in (None, RESIDUALS)
            ),
            "the spec of an angle needs both lsl and usl, such as -30 and 30. Add the other.": (
                self.signal == "angle" and self.spec_alerts and None in (self.lsl, self.usl)
            ),
            "bounds is [lowest, highest], such as [0, 100] or [0, inf].": bool(
                self.bounds and not self.bounds[0] < self.bounds[1]
            ),
            "spec_alerts needs spec limits. Add lsl or usl.": self.spec_alerts
            and (self.lsl, self.usl) == (None, None),
            'subgroup, rules and limits belong to a chart. Add one, like chart = "xbar-r".': (
                not self.chart and any((self.subgroup, self.run_rules, self.limits))
            ),
        }
        for message, is_found in faults.items():
            if is_found:
                raise ValueError(message)
        if self.chart:
            rules = [1] if self.run_rules is None else self.run_rules
            check_chart(self.chart, self.subgroup, rules, self.chart_limits, sized=self.size is not None)
        return self
