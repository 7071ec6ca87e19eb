"""Which of a department's resources a clinic day runs on, and when each is open."""

from collections import Counter
from collections.abc import Collection

from sqlalchemy import select

from slotcall.common.spelling import folded
from slotcall.core.booking.blocks import merge
from slotcall.core.booking.models import Slot
from slotcall.core.booking.slots import LONGEST_SLOT, between
from slotcall.core.departments.models import Block, Department
from slotcall.core.departments.records import resources_of
from slotcall.core.store.service import Transaction
from slotcall.features.clinic_day.listing import TypesOf
from slotcall.features.clinic_day.models import Clinic, ClinicDay


class Rooms:
    def __init__(
        self, tx: Transaction, day: ClinicDay, types: TypesOf, booked_on: Collection[int]
    ) -> None:
        clinic, kinds = day.clinic, [each for own in types.values() for each in own]
        department = tx.db.get(Department, clinic.department_id or 0)
        every = resources_of(tx, department) if department else []
        self.names = {each.id: each.name for each in every}
        own = [each for each in every if each.active]
        named = {each.id for each in own if folded(each.name) in map(folded, clinic.resources)}
        able = {r.id for r in own for kind in kinds if r.id in (kind.resource_ids or [r.id])}
        usual = set(clinic.resource_ids) or named or able
        self.stand_for = clinic.booked_with or (None if named else _as_many(clinic, len(usual)))
        """The clinic's resource of which a patient sees only the one that they are booked on."""
        is_limited = bool(kinds) and all(each.resource_ids for each in kinds)
        is_known = clinic.resource_ids or self.stand_for
        is_likely = not booked_on and (named or is_limited or len(usual) == 1)
        self.runs = _open_runs(tx, day, {*booked_on, *(usual if is_known or is_likely else ())})
        """Each stretch of slots within the day's hours."""


def _as_many(clinic: Clinic, count: int) -> str | None:
    """With two doctors and two calendars, each doctor has one. Of several such, the busiest."""
    work = Counter[str]()
    for step in (step for steps in clinic.pathways.values() for step in steps):
        if clinic.resources[step["resource"]] == count > 1:
            work[step["resource"]] += step["mean_minutes"]
    return max(work, key=work.__getitem__, default=None)


def _open_runs(tx: Transaction, day: ClinicDay, resource_ids: set[int]) -> list[Block]:
    slots = select(Slot.resource_id, Slot.start, Slot.end).where(
        Slot.resource_id.in_(resource_ids),
        *between(Slot.start, day.start - LONGEST_SLOT, day.end),
        Slot.end > day.start,
        ~(Slot.extra | Slot.reserved),
    )
    runs = merge(map(Block._make, tx.db.execute(slots)))
    return [Block(r.resource_id, max(r.start, day.start), min(r.end, day.end)) for r in runs]
