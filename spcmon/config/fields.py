"""The types of value that config keys share."""

from datetime import date
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from spcmon import times


def _duration(value: Any) -> int:
    if not isinstance(value, str):
        raise ValueError('a duration needs a unit and quotes, like "30s", "5m" or "1y".')
    return times.parse_duration(value)


def parse_moment(value: Any) -> int:
    if not isinstance(value, str | date):
        raise ValueError('write a time like "2026-03-01T14:20:00Z".')
    return times.parse_moment(value if isinstance(value, str) else value.isoformat())


def _plain(value: Any) -> Any:
    if isinstance(value, str) and (not value.strip() or not value.isprintable()):
        raise ValueError("a name must not be blank or hold control characters.")
    return value


Duration = Annotated[int, BeforeValidator(_duration)]
Moment = Annotated[int, BeforeValidator(parse_moment)]
Name = Annotated[str, BeforeValidator(_plain), Field(max_length=120)]
Count = Annotated[int, Field(strict=True, ge=1)]
Scalar = str | bool | int | float
Filter = dict[str, Scalar | list[Scalar]]
ByMode = float | dict[str, float]
Secret = Annotated[str, Field(repr=False)]


def _unless_empty(value: Any) -> Any:
    return None if value in ("", {}) else value


# For a key that an entry can undo, with an empty value, if [defaults] sets it.
Undoable = BeforeValidator(_unless_empty)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True)


class Period(Section):
    start: Moment = Field(alias="from")
    end: Moment = Field(alias="to")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.start >= self.end:
            raise ValueError("from must be earlier than to.")
        return self


def for_mode(value: ByMode | None, mode: str | None) -> float | None:
    return value.get(str(mode)) if isinstance(value, dict) else value


def keys_of(section: type[BaseModel]) -> set[str]:
    """As they are written."""
    return {field.alias or name for name, field in section.model_fields.items()}
