"""A clinic day takes over some of the calendar, and gives it back. Lock the department first."""

from collections.abc import Sequence

from sqlalchemy import delete, or_, select, update

from slotcall.common.clock import in_brief
from slotcall.common.errors import Conflict
from slotcall.core.booking import openings, placing, vacancies
from slotcall.core.booking.models import Cause, Opening, PlannedTime
from slotcall.core.booking.placing import Placed, Placing
from slotcall.core.departments.models import Block, Resource
from slotcall.core.referrals.models import Appointment
from slotcall.core.store.service import Transaction


class AlreadyPlanned(Conflict):
    pass


def time_of(tx: Transaction, clinic_day_id: int) -> list[Block]:
    own = select(PlannedTime).filter_by(clinic_day_id=clinic_day_id).order_by(PlannedTime.id)
    return [each.block for each in tx.db.scalars(own)]


def put(
    tx: Transaction,
    clinic_day_id: int,
    time: Sequence[Block],
    wanted: Sequence[Opening],
    placings: Sequence[Placing] = (),
) -> list[Placed]:
    """Replace the day's plan, and put these visits in it. The caller tells the patients."""
    before = time_of(tx, clinic_day_id)
    if taken := [each for each in openings.planned_time(tx, time) if each not in before]:
        resource = tx.get(Resource, taken[0].resource_id)
        when = in_brief(taken[0].start, resource.department.zone)
        raise AlreadyPlanned(f"Another clinic day has planned {resource.name}'s time from {when}.")
    for table in (PlannedTime, Opening):
        tx.db.execute(delete(table).where(table.clinic_day_id == clinic_day_id))
    tx.db.add_all(PlannedTime(clinic_day_id=clinic_day_id, **each._asdict()) for each in time)
    for each in wanted:
        each.clinic_day_id = clinic_day_id
    tx.db.add_all(wanted)
    placed = place(tx, placings, [*time, *before])
    for block in set(before) - set(time):
        vacancies.record(
            tx, tx.get(Resource, block.resource_id).department_id, block, Cause.RELEASED
        )
    return placed


def place(tx: Transaction, placings: Sequence[Placing], time: Sequence[Block]) -> list[Placed]:
    """Put these visits at openings that have been made for them, in this planned time."""
    placed = placing.place_all(tx, [each._replace(planned=True) for each in placings])
    if time:
        inside = update(Appointment).where(or_(*map(Appointment.touches, time)), Appointment.stands)
        tx.db.execute(
            inside.values(irregular=True), execution_options={"synchronize_session": "fetch"}
        )
        placing.reseat(tx, time)
    return placed
