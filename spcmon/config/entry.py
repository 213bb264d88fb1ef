"""The keys that say where a monitor's readings are. docs/configuration.md explains them."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from spcmon import times
from spcmon.config.fields import Duration, Filter, Moment, Name, Section, parse_moment
from spcmon.config.rules import Rules


class Period(Section):
    start: Moment = Field(alias="from")
    end: Moment = Field(alias="to")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.start >= self.end:
            raise ValueError("from must be earlier than to.")
        return self


class Monitor(Rules):
    """One [[monitors]] entry. With `each`, it stands for a monitor per tag."""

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
    predictor: str | None = None
    predictor_where: Filter = {}
    predictor_tolerance: Duration = 5 * times.MINUTE
    quality: str | None = None
    good_quality: list[str | bool | int] = []
    sentinels: list[float] = []
    valid_range: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    duplicates: Literal["drop", "keep"] = "drop"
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
        if sum(place is not None for place in (self.series, self.table, self.query)) != 1:
            raise ValueError("say where the readings are with exactly one of table, query or series.")
        if self.series is not None:
            for key in ("each", "where", "predictor_where", "quality"):
                if getattr(self, key):
                    raise ValueError(f"{key} applies to a table or query, not to a series. Remove it.")
        if self.predictor and not self.predictor_where and self.predictor == (self.series or self.value):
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

    @cached_property
    def rules(self) -> Rules:
        return Rules.model_construct(**{key: getattr(self, key) for key in Rules.model_fields})
