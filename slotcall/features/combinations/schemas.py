from datetime import datetime
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from slotcall.common.clock import PartOfDay
from slotcall.common.fields import WHOLE, Day, Id, Input, Line, Output, Weekdays
from slotcall.core.departments.models import Block
from slotcall.engines import combinations as engine
from slotcall.engines.combinations.patient_agent import MOST_VISITS
from slotcall.features.combinations.models import RequestStatus


class When(Input):
    """When the patient can come. Whatever is left out is not limited."""

    weekdays: Weekdays = Field(list(range(7)), min_length=1, description="Monday is 0.")
    times_of_day: list[PartOfDay] = Field(list(PartOfDay), min_length=1, max_length=3)
    first_day: Day | None = None
    last_day: Day | None = None

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.first_day and self.last_day and self.last_day < self.first_day:
            raise ValueError("The last day on which the patient can come is before the first")
        return self


class RequestIn(Input):
    referral_ids: list[Id] = Field(
        min_length=1, max_length=MOST_VISITS, description="Referrals of one patient."
    )
    replace: bool = Field(
        False,
        description="They may be booked already, and an option then moves them all or none. "
        "`gaps` and `order` default to those on which they were booked.",
    )
    gaps: engine.Gaps = engine.Gaps()
    order: list[tuple[Id, Id]] = Field(
        [], max_length=20, description="Pairs of those ids: the first comes before the second."
    )
    when: When | None = Field(None, description="Default: any standing availability.")
    method: Literal["coor-lc", "coor-rc"] = Field(
        "coor-lc", description="The cheapest combinations, or any that the offers allow."
    )
    count: Annotated[int, Field(ge=1, le=5), WHOLE] = Field(3, description="Of options, at most.")

    def in_order(self) -> list[int]:
        """The referrals as given, but each after those that must come before it."""
        sorter = TopologicalSorter[int](dict.fromkeys(self.referral_ids, ()))
        for first, second in self.order:
            sorter.add(second, first)
        return list(sorter.static_order())

    @model_validator(mode="after")
    def _can_be_ordered(self) -> Self:
        if len(set(self.referral_ids)) < len(self.referral_ids):
            raise ValueError("A referral is named twice")
        if {number for pair in self.order for number in pair} - set(self.referral_ids):
            raise ValueError("The order names a visit that is not among those to book")
        try:
            self.in_order()
        except CycleError:
            raise ValueError("The order goes in a circle: a visit would follow itself") from None
        return self


class OfferedVisit(Output):
    referral_id: int
    resource_id: int
    start: datetime
    end: datetime
    kept_until: datetime | None = Field(None, description="If time is kept free after `end`.")
    opening_id: int | None = Field(None, description="If it is in a clinic day's planned time.")
    late: bool = Field(description="It lies after the due date, or the window of the group.")
    past_due: bool = Field(False, description="Booking it needs an `override_reason`.")

    @property
    def block(self) -> Block:
        return Block(self.resource_id, self.start, self.kept_until or self.end)


class Option(Output):
    number: int
    same_day: bool = Field(
        description="False for separate visits: no one day would do, or these are sooner."
    )
    trade: str | None = Field(
        None, description="Where one day stands beside separate visits: what this gains and loses."
    )
    cost: float = Field(description="What the time is worth to the departments. Lower is better.")
    visits: list[OfferedVisit] = Field(description="By start.")


class RequestOut(Output):
    id: int
    patient_id: int
    terms: RequestIn
    status: RequestStatus
    job_id: int | None
    options: list[Option] = Field(description="Best first.")
    obstacle: str | None = Field(description="Why there is no combination, or no option at all.")
    held_until: datetime | None = Field(description="Later, an option can be booked if still free.")
    replaced_by_id: int | None = Field(description="A newer request for any of these referrals.")
    booked_option: int | None


class OptionIn(Input):
    option: Annotated[int, Field(ge=1, le=5), WHOLE] = Field(description="Its `number`.")


class StaffOptionIn(OptionIn):
    override_reason: Line | None = Field(None, description="Allows a visit that is `past_due`.")
