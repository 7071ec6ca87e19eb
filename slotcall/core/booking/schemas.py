from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field

from slotcall.common.fields import WHOLE, Id, Ids, Input, Instant, Line, Output, Period, WallTime
from slotcall.core.departments.schemas import BlockOut, VisitTypeOut
from slotcall.core.referrals.models import CancelReason
from slotcall.core.referrals.schemas import AppointmentOut, ReferralOut

MOST_SESSIONS = 60

SessionNumber = Annotated[int, Field(ge=1, le=MOST_SESSIONS), WHOLE]


class SpanIn(Period):
    resource_id: Id


class SlotOut(BlockOut):
    id: int
    appointment_id: int | None
    held_until: datetime | None = Field(description="Until then, it is kept for one patient.")
    reserved: bool = Field(description="For inpatients.")
    release_at: datetime | None
    planned: bool = Field(description="A clinic day has it. `/blocks` lists that day's openings.")
    visit_type_ids: list[int] = Field(description="The only types that it is for, if any.")
    extra: bool = Field(description="Out of hours: it goes when its appointment does.")


class OpenPeriod(Input):
    weekday: Annotated[int, Field(ge=0, le=6, description="Monday is 0."), WHOLE]
    start: WallTime
    end: WallTime = Field(description="00:00 is the end of the day.")
    inpatients: bool = False
    visit_type_ids: Ids = Field([], description="Keep it for these types. Default: any visit.")


class Spot(Input):
    resource_id: Id
    start: Instant


class Overriding(Input):
    override_reason: Line | None = Field(
        None,
        description="Allows a time that is out of hours, kept for other types, too early or past "
        "due. It goes in the audit log, so leave out names and clinical detail.",
    )


class PlaceIn(Overriding, Spot):
    pass


class AppointmentIn(PlaceIn):
    referral_id: Id


class CancellationIn(Input):
    withdraw_referral: bool = Field(
        False, description="Otherwise the referral goes back on the waiting list."
    )
    rest: Literal["keep", "cancel"] = Field(
        "keep", description="The other visits of its combination. If cancelled, they wait again."
    )


class StaffCancellation(CancellationIn):
    reason: CancelReason | None = Field(
        None,
        description="With `hospital` the patient goes first in line. `not_needed` and "
        "`seen_elsewhere` withdraw the referral.",
    )


class AttendanceIn(Input):
    status: Literal["booked", "arrived", "completed", "no_show"]


class Moved(AppointmentOut):
    warnings: list[str] = Field(
        [], description="How the move breaks the day, order or gaps of visits booked together."
    )


class KeepingIn(Input):
    override_reason: Line = Field(description="It goes in the audit log.")


class Conflicts(Output):
    conflicts: list[AppointmentOut] = Field(description="Booked visits that now break a rule.")


class VisitTypeChanged(Conflicts, VisitTypeOut):
    too_short: list[AppointmentOut] = Field(
        description="Booked visits that have less time than the type takes. They keep their length."
    )


class ReferralChanged(Conflicts, ReferralOut):
    pass


class SessionSpot(Spot):
    session: SessionNumber


class SeriesPlace(PlaceIn):
    """The first session's place. The others follow at the same local time."""

    instead: list[SessionSpot] = Field(
        [], max_length=MOST_SESSIONS, description="Other places for some of the sessions."
    )


class SeriesIn(SeriesPlace):
    referral_id: Id = Field(description="It becomes the first session, and the others copy it.")
    count: Annotated[int, Field(ge=2, le=MOST_SESSIONS), WHOLE]
    every_days: Annotated[int, Field(ge=1, le=366), WHOLE]


class SeriesMove(SeriesPlace):
    from_session: SessionNumber = Field(description="It moves, with all those after it.")


class SeriesCancellation(Input):
    from_session: SessionNumber = Field(1, description="It is cancelled, with all those after it.")
    withdraw_referral: bool = Field(False, description="Otherwise they wait to be booked again.")


class SessionOut(ReferralOut):
    appointment: AppointmentOut | None


class SeriesOut(Output):
    id: int
    every_days: int
    sessions: list[SessionOut]
