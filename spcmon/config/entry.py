"""The keys that say where a monitor's readings are. docs/configuration.md explains them."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from spcmon import times
from spcmon.config.fields import (
    Duration,
    Filter,
    Name,
    Period,
    Scalar,
    Section,
    Undoable,
    parse_moment,
)
from spcmon.config.rules import Rules

MAX_PREDICTORS = 20
# Those that a unit has no use for.
TAG_KEYS = (
    "predictor",
    "predictor_where",
    "cycle",
    "wear",
    "signal",
    "lsl",
    "usl",
    "target",
    "series",
    "chart",
    "subgroup",
    "rules",
    "limits",
    "spec_alerts",
    "size",
    "bounds",
)


class Running(Section):
    """Which readings count. Without a column, the readings themselves say."""

    column: Name | None = None
    above: float | None = None
    below: float | None = None
    state: Scalar | Annotated[list[Scalar], Field(min_length=1)] | None = Field(None, alias="is")

    @property
    def states(self) -> list[Scalar]:
        return [] if self.state is None else self.state if isinstance(self.state, list) else [self.state]

    @model_validator(mode="after")
    def _one_test(self) -> Self:
        if bool(self.states) == (self.above is not None or self.below is not None):
            raise ValueError(
                "say when the machine runs, either by a number or by a state, like "
                '{ column = "speed", above = 10 } or { column = "state", is = "RUN" }.'
            )
        if self.states and not self.column:
            raise ValueError('`is` needs the column that holds the state, like column = "state".')
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise ValueError("no number is both above the one and below the other. Swap them.")
        return self


class Monitor(Rules):
    """One [[monitors]] entry. With `each`, it stands for a monitor per tag, and with `mode` per mode."""

    name: Name
    source: str | None = None
    series: str | None = None
    table: str | None = None
    query: str | None = None
    time: str | None = None
    time_unit: Literal["s", "ms", "us"] | None = None
    order: str | None = None
    value: str | None = None
    where: Filter = {}
    each: str | None = None
    predictor: str | list[Name] | None = None
    predictor_where: Filter = {}
    predictor_tolerance: Duration = 5 * times.MINUTE
    running: Annotated[Running | None, Undoable] = None
    settle: Annotated[Duration | None, Undoable] = None
    mode: Annotated[Name | None, Undoable] = None
    wear: Annotated[Name | None, Undoable] = None
    quality: str | None = None
    good_quality: list[str | bool | int] = []
    sentinels: list[float] = []
    valid_range: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    # Counts, and the readings of a subgroup, may well share both a time and a value.
    duplicates: Literal["drop", "keep"] = Field(
        default_factory=lambda keys: (
            "keep" if keys.get("subgroup") or keys.get("signal") in ("count", "proportion") else "drop"
        )
    )
    resample: Duration | None = None
    resample_by: Literal["mean", "last"] = "mean"
    every: Duration = times.MINUTE
    start: Literal["latest", "earliest"] | int = "latest"
    baseline: Period | None = None
    stale_after: Duration | None = None

    @field_validator("start", mode="before")
    @classmethod
    def _start(cls, value: Any) -> Any:
        if value in ("latest", "earliest"):
            return value
        try:
            return parse_moment(value)
        except ValueError:
            raise ValueError('write "latest", "earliest" or a time like "2026-03-01T14:20:00Z".') from None

    @model_validator(mode="after")
    def _readings_are_somewhere(self) -> Self:
        places = sum(place is not None for place in (self.series, self.table, self.query))
        if places > 1 or not (places or self.values):
            raise ValueError("say where the readings are with exactly one of table, query or series.")
        if self.is_imported:
            for key in ("each", "where", "predictor_where", "quality"):
                if getattr(self, key):
                    raise ValueError(f"{key} applies to a table or query, not to a series. Remove it.")
        if not self.predictor_where and (self.series or self.value) in self.predictors:
            raise ValueError(
                "predictor is the reading itself, which would hide every change. "
                'Name another, or write predictor = "" for none.'
            )
        if bool(self.quality) != bool(self.good_quality):
            raise ValueError(
                'quality and good_quality go together, like quality = "status" and good_quality = [192].'
            )
        if self.valid_range and self.valid_range[0] >= self.valid_range[1]:
            raise ValueError("valid_range is [lowest, highest]. Swap them.")
        if self.baseline and self.adapt:
            raise ValueError("a monitor with a pinned baseline cannot also adapt. Remove baseline or adapt.")
        return self

    @model_validator(mode="after")
    def _context_fits(self) -> Self:
        if len(set(self.predictors)) < len(self.predictors):
            raise ValueError("predictor names one column twice. Remove the repeat.")
        if len(self.predictors) > MAX_PREDICTORS:
            raise ValueError(f"predictor can list {MAX_PREDICTORS} columns. Keep those that matter most.")
        if self.predictor_where and len(self.predictors) > 1:
            raise ValueError(
                "predictor_where serves one predictor. Remove it, and list the tags in predictor."
            )
        for key in ("mode", "wear"):
            if getattr(self, key) and getattr(self, key) in (self.series or self.value, self.each):
                raise ValueError(f"{key} names the column of the readings or of their tags. Name another.")
        if isinstance(self.subgroup, str) and self.resample:
            raise ValueError("a subgroup by a column needs the readings as they are. Remove resample.")
        limits = {"limits.centre": self.chart_limits.centre, "limits.sigma": self.chart_limits.sigma}
        for key, value in ({"lsl": self.lsl, "usl": self.usl, "target": self.target} | limits).items():
            if isinstance(value, dict) and not self.mode:
                raise ValueError(f"{key} has a value for each mode, but there is no `mode`. Add that key.")
        return self

    @model_validator(mode="after")
    def _unit_fits(self) -> Self:
        if not self.values:
            if isinstance(self.unit, dict):
                raise ValueError("unit has a value for each tag, but there is no `values`. Write one unit.")
            return self
        for key in TAG_KEYS:
            if getattr(self, "run_rules" if key == "rules" else key) not in (None, "", [], {}, False):
                raise ValueError(
                    f"{key} is about one tag, and a unit's tags predict each other. Remove {key}."
                )
        if self.running and not self.running.column:
            raise ValueError("running needs a column here, since a unit has no one reading. Add one.")
        if not (self.learn or self.baseline):
            raise ValueError(
                "a unit is judged by what it has learned. Remove learn = false, or name a baseline."
            )
        return self

    @property
    def is_imported(self) -> bool:
        return self.table is None and self.query is None

    @property
    def predictors(self) -> list[str]:
        return (
            self.predictor if isinstance(self.predictor, list) else [self.predictor] if self.predictor else []
        )

    @property
    def is_group(self) -> bool:
        """Whether it stands for several monitors, whose names begin with its own and a slash."""
        return bool(self.each or self.mode)

    @cached_property
    def rules(self) -> Rules:
        keys = {key: getattr(self, key) for key in Rules.model_fields}
        # The time spent stopped or on another product is no gap: the monitor resumes where it was.
        keys |= {"max_gap": None} if self.running or self.mode or self.values else {}
        keys |= {"learn": self.learn or True} if self.values else {}
        return Rules.model_construct(**keys)
