"""The page on which staff choose a time, or type one that needs an override."""

from datetime import date, datetime

from fastapi import Response

from slotcall.app.web.page import StaffPage
from slotcall.common.clock import from_local, start_of_day
from slotcall.common.errors import Invalid, validated
from slotcall.common.fields import Day, Id, Input, WallTime
from slotcall.core.booking import appointments, times, together
from slotcall.core.booking.schemas import PlaceIn
from slotcall.core.departments.models import Department
from slotcall.core.departments.records import resources_of
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Appointment, Referral
from slotcall.core.store.service import Transaction
from slotcall.features.theatre import surgeries

DAYS_SHOWN = 5


class _Typed(Input):
    other_resource_id: Id
    other_day: Day
    other_time: WallTime


def show(
    page: StaffPage,
    tx: Transaction,
    referral: Referral,
    first_day: date | None,
    *,
    moving: Appointment | None = None,
    along: list[Referral] | None = None,
    new_series: bool = False,
) -> Response:
    """`along` are sessions that move with it, so that their time is as good as free."""
    department, zone = referral.department, referral.department.zone
    since = max(tx.now, start_of_day(max(first_day or date.min, referral.waits_from), zone))
    leaving = list(filter(None, (each.appointment for each in along or [referral])))
    starts: dict[date, dict[int, list[datetime]]] = {}
    for resource_id, start, _end in times.on_days(tx, referral, since, DAYS_SHOWN + 1, leaving):
        starts.setdefault(department.today(start), {}).setdefault(resource_id, []).append(start)
    days = list(starts)
    shown = {at for day in days[:DAYS_SHOWN] for own in starts[day].values() for at in own}
    return page.render(
        "booking/pick_time.html",
        new_series=new_series,
        referral=referral,
        moving=moving,
        along=along,
        surgeries=surgeries.ahead(tx, referral.patient_id),
        keeps_times=availability.keeps_times(tx, referral),
        rest=appointments.rest_of_combination(tx, moving) if moving else [],
        breaking=together.breaking(tx, referral, shown),
        resources=[
            each for each in resources_of(tx, department) if each.active and referral.suits(each.id)
        ],
        starts={day: starts[day] for day in days[:DAYS_SHOWN]},
        first_day=department.today(since),
        later_day=days[DAYS_SHOWN] if len(days) > DAYS_SHOWN else None,
    )


def picked(page: StaffPage, department: Department) -> PlaceIn:
    form, reason = page.form, page.form.text("override_reason").strip() or None
    if form.text("other_day") or form.text("other_time"):
        if form.text("start"):
            raise Invalid(
                "You chose one time and typed another. "
                "Go on with the typed time, or empty its boxes and choose again.",
                field="other_time",
            )
        typed = form.parse(_Typed)
        start = from_local(typed.other_day, typed.other_time, department.zone, field="other_time")
        place = {"resource_id": typed.other_resource_id, "start": start}
        return validated(PlaceIn, **place, override_reason=reason)
    if not form.text("start"):
        raise Invalid("Choose a time.", field="start")
    return validated(PlaceIn, **spot(form.text("start")), override_reason=reason)


def spot(value: str) -> dict[str, str]:
    resource_id, _, start = value.partition("/")
    return {"resource_id": resource_id, "start": start}
