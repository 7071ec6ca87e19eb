"""Input types shared by the API, the forms and the engines' files."""

import re
from datetime import UTC, date, datetime, time, timezone
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StringConstraints,
    field_validator,
    model_validator,
)

FIRST_YEAR, LAST_YEAR = 1971, 2199
FIRST_BIRTH_YEAR = 1900
MOST_URGENT = 100
LARGEST_ID = 2**63 - 1
MINUTES_PER_DAY = 24 * 60

_EXAMPLE_TIME = "2031-03-04T09:00:00-05:00"
CONTROL_CHARACTER = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]")


def in_known_years(day: date, first: int = FIRST_YEAR) -> date:
    if not first <= day.year <= LAST_YEAR:
        raise ValueError(f"The year must be from {first} to {LAST_YEAR}")
    return day


def _parse_instant(value: object) -> datetime:
    # Pydantic alone would also read a bare number as a Unix time.
    try:
        instant = (
            value if isinstance(value, datetime) else datetime.fromisoformat(str(value).strip())
        )
    except ValueError:
        raise ValueError(f"Write the time in ISO 8601, such as {_EXAMPLE_TIME}") from None
    offset = instant.utcoffset()
    if offset is None:
        raise ValueError(f"The time has no UTC offset; write it like {_EXAMPLE_TIME}")
    in_known_years(instant)
    # A fixed offset keeps arithmetic in elapsed time across a change of the clocks.
    return instant.replace(tzinfo=timezone(offset), fold=0)


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("Use a whole number")
    return value


def _lines(text: str) -> str:
    lines = text.expandtabs(1).splitlines()
    if any(map(CONTROL_CHARACTER.search, lines)):
        raise ValueError("Use text without control characters")
    return "\n".join(lines)


def _one_line(text: str) -> str:
    if CONTROL_CHARACTER.search(text):
        raise ValueError("Use one line of text, without control characters")
    return text


WHOLE = BeforeValidator(_not_boolean)

Instant = Annotated[datetime, BeforeValidator(_parse_instant)]
Day = Annotated[date, AfterValidator(in_known_years)]
BirthDate = Annotated[date, AfterValidator(lambda day: in_known_years(day, FIRST_BIRTH_YEAR))]
WallTime = Annotated[time, AfterValidator(lambda at: at.replace(tzinfo=None))]
Id = Annotated[int, Field(ge=1, le=LARGEST_ID), WHOLE]
Ids = Annotated[list[Id], Field(max_length=1000), AfterValidator(lambda ids: sorted(set(ids)))]
Minutes = Annotated[int, Field(ge=1, le=MINUTES_PER_DAY), WHOLE]
MinutesAfter = Annotated[int, Field(ge=0, le=MINUTES_PER_DAY), WHOLE]
Priority = Annotated[int, Field(ge=1, le=MOST_URGENT, description="Higher is more urgent."), WHOLE]
Weekdays = Annotated[
    list[Annotated[int, Field(ge=0, le=6), WHOLE]], AfterValidator(lambda days: sorted(set(days)))
]
Line = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=200),
    AfterValidator(_one_line),
]
Paragraphs = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=4000),
    AfterValidator(_lines),
]
PostalAddress = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=400),
    AfterValidator(_lines),
]
Search = Annotated[
    str, StringConstraints(strip_whitespace=True, max_length=200), AfterValidator(_one_line)
]


class Input(BaseModel):
    """Refuses unknown fields, so that a misspelt one is not silently dropped."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class Period(Input):
    start: Instant
    end: Instant

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.end <= self.start:
            raise ValueError("The end must be after the start")
        return self

    def overlaps(self, start: datetime, end: datetime) -> bool:
        return self.start < end and start < self.end


def slots_needed(minutes: int, slot_minutes: int) -> int:
    """A visit that is not a whole number of slots rounds up."""
    return -(-minutes // slot_minutes)


def patients_minutes(minutes: int, after_minutes: int, slot_minutes: int) -> int:
    """A visit fills its last slot, unless the time that is kept free after it begins there."""
    return minutes if after_minutes else slots_needed(minutes, slot_minutes) * slot_minutes


class Output(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    @field_validator("*")
    @classmethod
    def _in_utc(cls, value: object) -> object:
        return value.astimezone(UTC) if isinstance(value, datetime) else value


# The default of every field of a PATCH body: leaving a field out is not the same as null.
UNCHANGED: Any = Field(default_factory=lambda: None)
