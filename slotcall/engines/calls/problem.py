"""What a round starts from. These models are also the format of a call file."""

import unicodedata
from collections import Counter
from datetime import timedelta
from enum import StrEnum
from itertools import pairwise
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from slotcall.common.fields import (
    Input,
    Instant,
    Line,
    Minutes,
    MinutesAfter,
    Period,
    Priority,
    patients_minutes,
    slots_needed,
)

MOST_CHOICES = 50
MOST_WAITING_DAYS = 100_000
MOST_BIDS = 50_000
MOST_FREE_SLOTS = 100_000
LEAST_GAIN = timedelta(days=1)
"""Under `Aim.DAYS`, nobody is moved for less."""


def _as_it_reads(name: str) -> str:
    """Names that look the same must match: a choice on an unknown resource just finds no time."""
    return unicodedata.normalize("NFC", name).replace("\N{NO-BREAK SPACE}", " ")


ResourceName = Annotated[Line, AfterValidator(_as_it_reads)]


class Span(Period):
    """A stretch of one resource's time."""

    resource: ResourceName


class Window(Period):
    """A time at which a patient could come: on one resource, or on any."""

    resource: ResourceName | None = None


class Place(Input):
    resource: ResourceName
    start: Instant


class Bid(Input):
    patient: Line
    priority: Priority
    minutes: Minutes
    choices: tuple[Window, ...] = Field(max_length=MOST_CHOICES, description="Best first.")
    current: Place | None = None
    starts_from: Instant | None = Field(None, description="No placement starts earlier.")
    starts_before: Instant | None = Field(None, description="No placement starts this late.")
    busy: tuple[Window, ...] = Field((), description="No placement overlaps these.")
    waiting_days: int = Field(0, ge=0, le=MOST_WAITING_DAYS, description="Breaks the last ties.")
    after_minutes: MinutesAfter = Field(
        0, description="The resource stays taken. Only a `busy` window on it concerns this time."
    )
    seen_otherwise: Instant | None = Field(
        None,
        description="For the `days` aim: when a bidder with no `current` would be seen, if they "
        "are not placed. Default: a day after the last time in the call.",
    )


class Method(StrEnum):
    OPTIMAL = "optimal"
    GRA = "gra"


class Aim(StrEnum):
    SCORE = "score"
    """The paper's: priority times slots."""
    DAYS = "days"
    """Fill the soonest free time, and then gain the most priority times days."""


class Options(Input):
    method: Method = Method.OPTIMAL
    aim: Aim = Aim.SCORE
    chains: bool = Field(True, description="`optimal` also gives out the time that it vacates.")
    strict_priority: bool = Field(False, description="Serve each priority before the next.")
    time_limit: float = Field(10, gt=0, allow_inf_nan=False, description="Seconds.")
    seed: int = Field(0, ge=0, lt=2**31)

    @model_validator(mode="after")
    def _only_optimal_has_options(self) -> Self:
        if self.aim is Aim.DAYS and self.method is not Method.OPTIMAL:
            raise ValueError("The days aim needs the optimal method")
        if self.strict_priority and self.method is not Method.OPTIMAL:
            raise ValueError("Strict priority needs the optimal method")
        return self


class CallProblem(Input):
    slot_minutes: Minutes
    free: tuple[Span, ...]
    bids: tuple[Bid, ...] = Field(max_length=MOST_BIDS)
    options: Options = Field(default_factory=Options, description="Used if none are passed.")

    @property
    def slot(self) -> timedelta:
        return timedelta(minutes=self.slot_minutes)

    def size(self, bid: Bid) -> int:
        return slots_needed(bid.minutes + bid.after_minutes, self.slot_minutes)

    def length(self, bid: Bid) -> timedelta:
        """The part of its slots for which the patient is there."""
        return timedelta(
            minutes=patients_minutes(bid.minutes, bid.after_minutes, self.slot_minutes)
        )

    def held_by(self, bid: Bid) -> Span | None:
        if bid.current is None:
            return None
        start = bid.current.start
        end = start + self.size(bid) * self.slot
        return Span.model_construct(resource=bid.current.resource, start=start, end=end)

    @model_validator(mode="after")
    def _each_patient_bids_once(self) -> Self:
        for patient, count in Counter(bid.patient for bid in self.bids).items():
            if count > 1:
                raise ValueError(f"{patient} has {count} bids; give each patient one")
        return self

    @model_validator(mode="after")
    def _free_time_is_whole_slots(self) -> Self:
        for number, span in enumerate(self.free):
            if (span.end - span.start) % self.slot:
                raise ValueError(
                    f"free[{number}] is not a whole number of {self.slot_minutes}-minute slots"
                )
        slots = sum((span.end - span.start) // self.slot for span in self.free)
        if slots > MOST_FREE_SLOTS:
            raise ValueError(f"There are {slots:,} free slots; the most is {MOST_FREE_SLOTS:,}")
        return self

    @model_validator(mode="after")
    def _no_time_is_listed_twice(self) -> Self:
        named = [(span, f"free[{number}]") for number, span in enumerate(self.free)]
        for bid in self.bids:
            if held := self.held_by(bid):
                named.append((held, f"the current appointment of {bid.patient}"))
        named.sort(key=lambda entry: (entry[0].resource, entry[0].start))
        for (first, first_name), (second, second_name) in pairwise(named):
            if first.resource == second.resource and second.start < first.end:
                raise ValueError(f"On {first.resource}, {first_name} overlaps {second_name}")
        return self
